-- Sends the requests of a file in turn.
-- Arguments: the file, how many to skip, and what each reply must have: `body` or a header's name, and a pattern.

local tally = require("tally")
local requests, sent, place, pattern = {}, 0, nil, nil

function init(args)
  local function given(text)
    return text ~= "" and text or nil
  end
  for line in io.lines(args[1]) do
    local method, path, authorization, content_type, body = line:match("^(.-)\t(.-)\t(.-)\t(.-)\t(.*)$")
    local headers = { Authorization = given(authorization), ["Content-Type"] = given(content_type) }
    requests[#requests + 1] = wrk.format(method, path, headers, given(body))
  end
  sent, place, pattern = tonumber(args[2]), args[3], args[4]
  cpu_at_start = os.clock()
end

function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end

function response(status, headers, body)
  local text = place == "body" and body or headers[place]
  if status ~= 200 or not text or not text:find(pattern) then
    tally.refuse(status, body)
  end
end

done = tally.print
