# ActionCable with its Redis adapter: a broadcast of another process reaches a WebSocket.
require "logger"
require "active_support/all"
require "action_dispatch"
require "action_cable"
require "puma"
require "puma/server"
require "timeout"
require "websocket/driver"

class RoomChannel < ActionCable::Channel::Base
  def subscribed = stream_from("room:#{params[:room]}")
end

config = ActionCable.server.config
config.cable = { adapter: "redis", url: ENV.fetch("REDIS_URL"), channel_prefix: "shop" }.with_indifferent_access
config.logger = Logger.new($stderr, level: :warn)
config.disable_request_forgery_protection = true

if ARGV.any?
  ARGV.each { |room| ActionCable.server.broadcast("room:#{room}", { text: "hello, #{room}" }) }
  exit
end

# What a browser's consumer does.
class Browser
  attr_reader :url

  def initialize(port)
    @url = "ws://127.0.0.1:#{port}/"
    @socket = TCPSocket.new("127.0.0.1", port)
    @received = []
    @driver = WebSocket::Driver.client(self)
    @driver.on(:message) { |event| @received << JSON.parse(event.data) }
    @driver.start
  end

  def write(bytes) = @socket.write(bytes)

  def subscribe(room)
    @driver.text({ command: "subscribe", identifier: { channel: "RoomChannel", room: room }.to_json }.to_json)
  end

  def receive
    Timeout.timeout(60) { @driver.parse(@socket.readpartial(4096)) while @received.empty? }
    @received.first["type"] == "ping" ? @received.shift && receive : @received.shift
  end
end

def check(actual, expected)
  raise "#{actual.inspect} is not #{expected.inspect}" unless actual == expected
end

server = Puma::Server.new(ActionCable.server)
port = server.add_tcp_listener("127.0.0.1", 0).addr[1]
server.run

browsers = %w[red green].to_h { |room| [room, Browser.new(port)] }
browsers.each do |room, browser|
  check browser.receive["type"], "welcome"
  browser.subscribe(room)
  check browser.receive["type"], "confirm_subscription"
end

system RbConfig.ruby, __FILE__, "empty", "green", "red", exception: true
browsers.each { |room, browser| check browser.receive["message"], { "text" => "hello, #{room}" } }

ActionCable.server.pubsub.shutdown
server.stop(true)
