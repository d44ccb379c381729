-- Single sign-ons, of two requests each: a session's cookie gets a code, and the client redeems that.
-- Arguments: the file of cookies, the path to authorize at, the client's Authorization, and its encoded redirect URI.

local tally = require("tally")
local authorizations, sent, codes, token_headers, redirect_uri = {}, 0, {}, nil, nil

function init(args)
  for cookie in io.lines(args[1]) do
    authorizations[#authorizations + 1] = wrk.format("GET", args[2], { Cookie = cookie })
  end
  token_headers = { Authorization = args[3], ["Content-Type"] = "application/x-www-form-urlencoded" }
  redirect_uri = args[4]
  cpu_at_start = os.clock()
end

function request()
  local code = table.remove(codes)
  if code then
    local body = ("grant_type=authorization_code&code=%s&redirect_uri=%s"):format(code, redirect_uri)
    return wrk.format("POST", "/oauth/token", token_headers, body)
  end
  sent = sent + 1
  return authorizations[sent % #authorizations + 1]
end

function response(status, headers, body)
  local code = (headers.location or ""):match("[?&]code=([^&]+)")
  if code then
    codes[#codes + 1] = code
  elseif status ~= 200 or not body:find('"id_token":"', 1, true) then
    tally.refuse(status, headers.location or body)
  end
end

done = tally.print
