-- The same decision as the local counters make, atomically and by Redis's own clock.
-- Each counter has two keys (its hits, its block) and four arguments: its limit, its window, its block, and a name
-- for this hit, which is empty if the counter is only read.
-- Returns each counter's remaining capacity and its milliseconds until more, as they stood before.
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local allowances, admitted = {}, true

for i = 1, #KEYS / 2 do
  local hits, blocked = KEYS[2 * i - 1], KEYS[2 * i]
  local limit, window, block = tonumber(ARGV[4 * i - 3]), tonumber(ARGV[4 * i - 2]), tonumber(ARGV[4 * i - 1])
  redis.call('ZREMRANGEBYSCORE', hits, '-inf', now - window)
  local remaining = math.max(limit - redis.call('ZCARD', hits), 0)
  local oldest = redis.call('ZRANGE', hits, 0, 0, 'WITHSCORES')[2]
  local reset = oldest and oldest + window - now or window
  if remaining == 0 and block > 0 then
    redis.call('SET', blocked, 1, 'PX', block, 'NX')
  end
  local wait = redis.call('PTTL', blocked)
  if wait > 0 then
    reset = remaining == 0 and math.max(wait, reset) or wait
    remaining = 0
  end
  admitted = admitted and remaining > 0
  allowances[i] = { remaining, reset }
end

for i = 1, #KEYS / 2 do
  if admitted and ARGV[4 * i] ~= '' then
    redis.call('ZADD', KEYS[2 * i - 1], now, ARGV[4 * i])
    redis.call('PEXPIRE', KEYS[2 * i - 1], ARGV[4 * i - 2])
  end
end
return allowances
