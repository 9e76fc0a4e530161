require "sidekiq"
require "sidekiq/api"

Redis.silence_deprecations = true if Redis.respond_to?(:silence_deprecations=)
Sidekiq.options[:poll_interval_average] = 0.1
if (timeout = ENV.fetch("APP_TIMEOUT").to_i) > 0
  Sidekiq.configure_client { |config| config.redis = {network_timeout: timeout} }
  Sidekiq.configure_server { |config| config.redis = {network_timeout: timeout} }
end

def ledger(name) = File.join(ENV.fetch("APP_DIR"), name)
def note(name, entry) = File.write(ledger(name), "#{entry}\n", mode: "a")
def count(name) = File.exist?(ledger(name)) ? File.foreach(ledger(name)).count : 0
def signalled?(name) = File.exist?(File.join(ENV.fetch("APP_SIGNALS"), name))

class NoteJob
  include Sidekiq::Worker

  def perform(job) = note("done", job)
end

unless Sidekiq.server?
  1.step do |n|
    jobs = Array.new(10) { |i| "#{n}.#{i}" }
    jobs[0...5].each { |job| NoteJob.perform_async(job) }
    Sidekiq::Client.push_bulk("class" => NoteJob, "args" => jobs[5...9].map { |job| [job] })
    NoteJob.perform_in(0.05, jobs[9]) # the worker's poller moves it with a script
    jobs.each { |job| note("enqueued", job) }
    sleep 0.005 until count("done") >= n * jobs.size
    stats = Sidekiq::Stats.new
    left = [stats.enqueued, stats.scheduled_size, stats.retry_size, stats.dead_size]
    raise "jobs are left: #{left}" unless left.all?(&:zero?)

    note("rounds", n)
    sleep 0.02 until signalled?("start")
    break if signalled?("stop")
  end
end
