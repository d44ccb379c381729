-- What both scripts share: one thread, an end at the first wrong reply, and the figures as JSON.

local tally = {}

function setup(thread)
  tally.thread = thread
end

function tally.fail(problem)
  io.stderr:write(problem, "\n")
  os.exit(1)
end

function tally.refuse(status, body)
  tally.fail(("a wrong reply: %d %s"):format(status, body))
end

function tally.print(summary, latency)
  local errors = summary.errors
  if errors.connect + errors.read + errors.write + errors.timeout > 0 or summary.requests == 0 then
    local text = "%d replies, %d timeouts, %d broken connections"
    tally.fail(text:format(summary.requests, errors.timeout, errors.connect + errors.read + errors.write))
  end
  local seconds = summary.duration / 1e6
  local busy = (os.clock() - tally.thread:get("cpu_at_start")) / seconds
  local text = '{"replies": %d, "rate": %f, "p99": %f, "busy": %f}'
  print(text:format(summary.requests, summary.requests / seconds, latency:percentile(99) / 1000, busy))
end

return tally
