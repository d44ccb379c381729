-- Keeps a queue of refresh chains: each request spends the oldest token, and its reply adds the successor.
-- Arguments: the file of chains, and the client's Authorization. Those with no request in flight go back to the file.

local tally = require("tally")
local first, last, seen, request_headers = 1, 0, {}, nil
-- wrk does not say which request a reply answers, but the access token's header names a key, and so a tenant.
local path_of_header = {}
-- Of strings, since wrk crashes when it hands nested tables to `done`.
queue = {}

local function add(header, token)
  last = last + 1
  queue[last], seen[token] = path_of_header[header] .. "\t" .. token, true
end

function init(args)
  file = args[1]
  for line in io.lines(file) do
    local path, header, token = line:match("^(.-)\t(.-)\t(.*)$")
    path_of_header[header] = path
    add(header, token)
  end
  request_headers = { Authorization = args[2], ["Content-Type"] = "application/x-www-form-urlencoded" }
  cpu_at_start = os.clock()
end

function request()
  local path, token = (queue[first] or tally.fail("no refresh chain is left")):match("^(.-)\t(.*)$")
  queue[first], first = nil, first + 1
  return wrk.format("POST", path, request_headers, "grant_type=refresh_token&refresh_token=" .. token)
end

function response(status, _, body)
  local header = body:match('"access_token":"([%w_-]+)%.[%w_-]+%.[%w_-]+"')
  local token = body:match('"refresh_token":"([^"]+)"')
  if status ~= 200 or not path_of_header[header] or not token or seen[token] then
    tally.refuse(status, body)
  end
  add(header, token)
end

function done(summary, latency)
  local output = assert(io.open(tally.thread:get("file"), "w"))
  for _, chain in pairs(tally.thread:get("queue")) do
    output:write(chain, "\n")
  end
  output:close()
  tally.print(summary, latency)
end
