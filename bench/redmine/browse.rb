# Sends the same requests to two Redmine processes in turn, one on each database, and compares their pages.
# The first half of the requests warms both up, and the second is measured.

require 'active_support/testing/time_helpers'

BROWSING_USERS = 5
EDITED_SHARE = 0.05
START = Time.now

Request = Struct.new(:number, :login, :path, :note)
Response = Struct.new(:page, :cpu_ns, :selects)

# A Redmine process with one connection to its database, and a browser for each user.
class Site
  include ActiveSupport::Testing::TimeHelpers

  def initialize(database)
    requests, @requests = IO.pipe(binmode: true)
    @responses, responses = IO.pipe(binmode: true)
    @pid = fork do
      connect(database)
      while (request = Marshal.load(requests))
        Marshal.dump(respond(request), responses)
      end
    end
    [requests, responses].each(&:close)
  end

  def call(request)
    Marshal.dump(request, @requests)
    Marshal.load(@responses)
  end

  def stop
    Process.kill('TERM', @pid)
    Process.wait(@pid)
  end

  private

  def connect(database)
    ActiveRecord::Base.establish_connection(ActiveRecord::Base.connection_db_config.configuration_hash.merge(database: database))
    @backend = ActiveRecord::Base.connection.select_value('SELECT pg_backend_pid()')
    @browsers = Hash.new { |browsers, login| browsers[login] = log_in(login) }
    @selects = 0
    ActiveSupport::Notifications.subscribe('sql.active_record') do |*, event|
      @selects += 1 if !event[:cached] && event[:sql].match?(/\A\s*SELECT/i)
    end
  end

  def token_in(browser)
    browser.response.body[/name="csrf-token" content="(.*?)"/, 1]
  end

  def log_in(login)
    browser = ActionDispatch::Integration::Session.new(Rails.application)
    browser.get('/login')
    browser.post('/login', params: { username: login, password: "password of #{login}", authenticity_token: token_in(browser) })
    raise "#{login} could not log in" unless browser.response.redirect?

    browser
  end

  def cpu_ns
    File.read("/proc/#{@backend}/schedstat").to_i
  end

  # Both sites see the same clock, since pages say how long ago things happened.
  def respond(request)
    travel_to(START + request.number)
    browser = @browsers[request.login]
    cpu_before = cpu_ns
    @selects = 0

    browser.get(request.path)
    edit(browser, request) if request.note
    raise "#{request.path} gave status #{browser.response.status}" unless browser.response.ok?

    Response.new(without_random_parts(browser.response.body), cpu_ns - cpu_before, @selects)
  end

  def edit(browser, request)
    changes = { notes: request.note, done_ratio: request.number % 10 * 10 }
    browser.patch(request.path, params: { issue: changes, authenticity_token: token_in(browser) })
    browser.follow_redirect!
    raise "the note on #{request.path} is not shown" unless browser.response.body.include?(request.note)
  end

  # Redmine draws these at random for each page or user.
  def without_random_parts(page)
    page.gsub(/(?<=name="csrf-token" content=")[^"]+|(?<=name="authenticity_token" value=")[^"]+/, '')
        .gsub(/(?<=key=)\h{40}|(?<=-)\h{8}(?=")/, '')
  end
end

# A few issues and projects are asked for far more often than the rest, the newest issues most.
def draw_request(number, random, issues, projects)
  skewed = ->(list) { list[((list.size + 1)**random.rand).floor - 1] }
  issue = "/issues/#{skewed[issues]}"
  project = "/projects/#{skewed[projects]}"
  login = "user#{random.rand(BROWSING_USERS)}"
  return Request.new(number, login, issue, "Note of request #{number}.") if random.rand < EDITED_SHARE

  paths = [issue] * 9 + ["#{project}/issues"] * 4 +
          ["#{project}/issues?page=2", project, "#{project}/roadmap", "#{project}/activity", '/my/page', '/projects', '/issues']
  Request.new(number, login, paths.sample(random: random))
end

def check_equal(request, plain, cached)
  return if plain.page == cached.page

  lines = plain.page.lines.zip(cached.page.lines).find { |one, other| one != other }
  abort "Request #{request.number}, #{request.path}, differs:\n#{lines&.join}"
end

def hits_so_far
  IO.popen(['psql', '-At', '-d', 'cached', '-c', 'SELECT coalesce(sum(hits), 0) FROM pm_result_stats'], &:read).then { |text| Integer(text) }
end

random = Random.new(1)
issues = Issue.order(id: :desc).ids
projects = Project.order(:id).pluck(:identifier)
requests = Array.new(Integer(ENV.fetch('REQUESTS'))) { |number| draw_request(number, random, issues, projects) }
ActiveRecord::Base.connection_pool.disconnect!

sites = %w[plain cached].map { |database| Site.new(database) }
begin
  browse = lambda do |batch|
    batch.map { |request| sites.map { |site| site.call(request) }.tap { |responses| check_equal(request, *responses) } }
  end
  browse[requests.first(requests.size / 2)]
  hits_before = hits_so_far
  plain, cached = browse[requests.drop(requests.size / 2)].transpose
  hits = hits_so_far - hits_before
ensure
  sites.each(&:stop)
end

without, with = [plain, cached].map { |responses| responses.sum(&:cpu_ns) / 1e6 / responses.size }
selects = cached.sum(&:selects)
puts "All #{requests.size} pages are equal, of which #{requests.count(&:note)} follow an edit."
puts format('In the second half, %<share>.1f%% of %<selects>d SELECTs were hits.', share: 100.0 * hits / selects, selects: selects)
puts format("The database's processor time for a page: %<without>.2f ms without the cache, %<with>.2f ms with it (%<ratio>.2f).",
            without: without, with: with, ratio: with / without)
