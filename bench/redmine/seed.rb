# Fills a new Redmine with projects, their members, and issues that have a few notes each.

PROJECTS = 10
USERS = 20
WORDS = %w[login report export search invoice upload crash slow missing wrong mail print filter page].freeze

random = Random.new(1)
sentence = ->(length) { Array.new(length) { WORDS.sample(random: random) }.join(' ').capitalize }
Redmine::DefaultData::Loader.load('en')
Setting.notified_events = []

users = Array.new(USERS) do |n|
  User.create!(firstname: 'User', lastname: n.to_s, mail: "user#{n}@example.com") do |user|
    user.login = "user#{n}"
    user.password = "password of user#{n}"
  end
end

roles = Role.givable.first(2)
projects = Array.new(PROJECTS) do |n|
  Project.create!(name: "Project #{n}", identifier: "project-#{n}", is_public: n.even?).tap do |project|
    users.each { |user| Member.create!(project: project, principal: user, roles: [roles.sample(random: random)]) }
    3.times { |minor| project.versions.create!(name: "1.#{minor}") }
  end
end

# Through the models' callbacks, this many would take minutes.
trackers, statuses, priorities = [Tracker, IssueStatus, IssuePriority].map(&:ids)
versions = projects.to_h { |project| [project, project.versions.ids] }
count = Integer(ENV.fetch('ISSUES'))
issues = (1..count).map do |id|
  project = projects.sample(random: random)
  created = (count - id + 24).hours.ago

  { id: id, root_id: id, lft: 1, rgt: 2, project_id: project.id, subject: sentence[5], description: sentence[40],
    tracker_id: trackers.sample(random: random), status_id: statuses.sample(random: random),
    priority_id: priorities.sample(random: random), fixed_version_id: versions[project].sample(random: random),
    author_id: users.sample(random: random).id, assigned_to_id: users.sample(random: random).id,
    created_on: created, updated_on: created }
end
Issue.insert_all!(issues)
Issue.connection.reset_pk_sequence!('issues')

Journal.insert_all!(issues.flat_map do |issue|
  Array.new(random.rand(5)) do |n|
    { journalized_type: 'Issue', journalized_id: issue[:id], user_id: users.sample(random: random).id,
      notes: sentence[20], created_on: issue[:created_on] + (n + 1).minutes }
  end
end)
