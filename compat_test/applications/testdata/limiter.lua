-- A fixed-window rate limit: the count so far, and whether this request may pass.
local count = redis.call('INCR', KEYS[1])
if count == 1 then redis.call('EXPIRE', KEYS[1], 3600) end
return {count, tostring(count <= tonumber(ARGV[1]))}
