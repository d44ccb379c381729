-- SAML sign-ins with a session. Arguments: the file of cookies, and the path with the app's request.

local tally = require("tally")
local requests, sent = {}, 0

function init(args)
  for cookie in io.lines(args[1]) do
    requests[#requests + 1] = wrk.format("GET", args[2], { Cookie = cookie })
  end
  cpu_at_start = os.clock()
end

function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end

function response(status, headers, body)
  if status ~= 200 or not body:find('name="SAMLResponse"', 1, true) then
    tally.refuse(status, headers.location or body)
  end
end

done = tally.print
