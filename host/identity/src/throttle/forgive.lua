-- Takes corrected failures back, as the local counters do. Each key holds one counter's hits.
-- Removes every hit whose name contains the first argument, and the newest other one that contains the second, if any.
local account, password = ARGV[1], ARGV[2]

for _, hits in ipairs(KEYS) do
  local mistyped_name
  for _, name in ipairs(redis.call('ZRANGE', hits, 0, -1)) do
    if string.find(name, account, 1, true) then
      redis.call('ZREM', hits, name)
    elseif password and string.find(name, password, 1, true) then
      mistyped_name = name
    end
  end
  if mistyped_name then
    redis.call('ZREM', hits, mistyped_name)
  end
end
return 0
