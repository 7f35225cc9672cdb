# Rails' RedisCacheStore, and a commit that invalidates its key.
require "logger"
require "active_support/all"

def check(actual, expected)
  raise "#{actual.inspect} is not #{expected.inspect}" unless actual == expected
end

cache = ActiveSupport::Cache.lookup_store(
  :redis_cache_store, url: ENV.fetch("REDIS_URL"), error_handler: ->(exception:, **) { raise exception })

cache.write("cart", { items: 3 }, expires_in: 10.minutes)
check cache.read("cart"), { items: 3 }
check cache.write("cart", "other", unless_exist: true), false
cache.write_multi({ "page/1" => 1, "page/2" => 2 })
check cache.read_multi("page/1", "page/2", "absent"), { "page/1" => 1, "page/2" => 2 }
cache.delete_matched("page/*")
check cache.exist?("page/1"), false
check cache.increment("visits", 5, expires_in: 1.minute), 5
check cache.decrement("visits"), 4

check cache.fetch("user/42") { "Ada" }, "Ada"
system "psql", "-qc", "UPDATE users SET name = 'Grace' WHERE id = 42", exception: true
check cache.fetch("user/42") { "Grace" }, "Grace"

cache.clear
check cache.read("cart"), nil
