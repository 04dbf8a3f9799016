-- Every change to the store, each one atomic. connection.py puts the constants in front.
-- ARGV is a function of `call`, its arguments as a JSON object, and then blobs.
-- Times are milliseconds on the store's own clock, so those of the machines need not agree.
--
-- clearing:ID            hash, the record; with :case, :carried, :day_ahead, :result, :checkpoint (blobs),
--                        :events (stream), :deliveries (list), :windows and :batches (hashes)
-- list:OWNER[:STATUS]    ids by time of creation
-- queued, ended          ids by time of creation, and of ending
-- leases, workers        running ids, and worker names, by time of expiry
-- webhooks, webhook:ID   ids by time of the next delivery; what it needs, even if the record is deleted
-- once:DIGEST            the id for an idempotency key
--
-- The record is the truth. An RQ job is only a ticket that asks a worker to claim it, so a ticket
-- may be lost (the sweep issues another) or doubled (the second claim fails).
--
-- A script that fails is not rolled back. So rights are checked before the first write, a submit undoes
-- itself, and a clearing whose record breaks a step is failed on its own.

local R = redis.call
local version = R('GET', PREFIX .. 'version')
if version and version ~= VERSION then
  return redis.error_reply('the store has layout ' .. version .. ', not ' .. VERSION)
end

local clock = R('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local QUEUED, LEASES, ENDED = PREFIX .. 'queued', PREFIX .. 'leases', PREFIX .. 'ended'
local WORKERS, WEBHOOKS, METRICS = PREFIX .. 'workers', PREFIX .. 'webhooks', PREFIX .. 'metrics'
local EVENTS_KEPT, SWEEP_STEP = 5000, 100
local call = {}

local function key(id, part) return PREFIX .. 'clearing:' .. id .. (part and ':' .. part or '') end
local function get(id, ...) return unpack(R('HMGET', key(id), ...)) end
local function count(name, amount) R('HINCRBY', METRICS, name, amount or 1) end
local function unfinished(status) return status == 'queued' or status == 'running' end

local function try(...)
  local reply = redis.pcall(...)
  return not (type(reply) == 'table' and reply.err) and reply
end

-- Runs `step` past every command that fails, for as far as it can go.
local function regardless(step, ...)
  R = try
  pcall(step, ...)
  R = redis.call
end

local function words(fault)
  return (string.gsub(type(fault) == 'table' and fault.err or tostring(fault), '^@?user_script:%d+: ', ''))
end

local function read(id)
  return {id, try('HGETALL', key(id)) or {}, (R('ZRANK', QUEUED, id) or -1) + 1}
end

-- The fence: only the attempt that holds a running clearing may write to it.
local function holds(a)
  local status, attempt = get(a.id, 'status', 'attempt')
  return status == 'running' and tonumber(attempt) == a.attempt
end

local function emit(id, kind)
  local status, attempt, progress = get(id, 'status', 'attempt', 'progress')
  R('XADD', key(id, 'events'), 'MAXLEN', EVENTS_KEPT, R('HINCRBY', key(id), 'events', 1) .. '-0',
    'kind', kind, 'status', status, 'attempt', attempt, 'at', now, 'progress', progress or 'null')
  try('PUBLISH', CHANGES_CHANNEL, id) -- only a hint: those who wait also look by themselves
end

local function set_status(id, status)
  local owner, old, created = get(id, 'owner', 'status', 'created')
  R('HSET', key(id), 'status', status)
  local list = PREFIX .. 'list:' .. owner .. ':'
  if old then R('ZREM', list .. old, id) end
  R('ZADD', list .. status, created, id)
  R('ZREM', QUEUED, id)
  R('ZREM', LEASES, id)
  R('DEL', key(id, 'batches'))
  if status == 'queued' then R('ZADD', QUEUED, created, id) end
  emit(id, 'status')
end

-- Tickets

local function add_job(queue, push, task, id)
  local job = id .. '-' .. R('HINCRBY', key(id), 'tickets', 1)
  R('HSET', 'rq:job:' .. job, 'data', '["workers.tasks.' .. task .. '", null, ["' .. id .. '"], {}]',
    'origin', queue, 'status', 'queued', 'description', task, 'timeout', -1)
  R('SADD', 'rq:queues', 'rq:queue:' .. queue)
  R(push, 'rq:queue:' .. queue, job)
  return job
end

local function drop_ticket(id)
  local job = get(id, 'ticket')
  if job then
    R('LREM', 'rq:queue:' .. CLEARING_QUEUE, 0, job)
    R('DEL', 'rq:job:' .. job)
  end
end

local function issue_ticket(id, push)
  drop_ticket(id)
  R('HSET', key(id), 'ticket', add_job(CLEARING_QUEUE, push, 'run_clearing', id))
end

-- Ends

local function conclude(id, status)
  drop_ticket(id)
  R('UNLINK', key(id, 'checkpoint'), key(id, 'windows'), key(id, 'day_ahead'))
  R('HSET', key(id), 'ended', now)
  R('ZADD', ENDED, now, id)
  set_status(id, status)
  count('ended:' .. status)
  local created, callback = get(id, 'created', 'callback')
  count('turnaround_ms', math.max(0, now - created))
  if callback then
    R('HSET', PREFIX .. 'webhook:' .. id, unpack(R('HGETALL', key(id))))
    R('ZADD', WEBHOOKS, now, id)
  end
end

local function retry(id, code, message, counts)
  local attempt, retries, allowed = get(id, 'attempt', 'retries', 'max_attempts')
  if R('HINCRBY', key(id), 'failures', counts and 1 or 0) >= tonumber(allowed) then
    R('HSET', key(id), 'error', cjson.encode({code = code, message = message .. ' (attempt ' .. attempt .. ', the last)'}))
    conclude(id, 'failed')
    return 'failed'
  end
  local entry = cjson.encode({attempt = tonumber(attempt), code = code, message = message, at = now})
  R('HSET', key(id), 'retries', retries and retries .. ',' .. entry or entry)
  count('retries:' .. code)
  set_status(id, 'queued')
  issue_ticket(id, 'LPUSH')
  return 'queued'
end

local function remove(id)
  local owner, status, once = unpack(try('HMGET', key(id), 'owner', 'status', 'once') or {})
  R('ZREM', ENDED, id)
  if owner then R('ZREM', PREFIX .. 'list:' .. owner, id) end
  if owner and status then R('ZREM', PREFIX .. 'list:' .. owner .. ':' .. status, id) end
  if once then R('DEL', PREFIX .. 'once:' .. once) end
  R('UNLINK', key(id), key(id, 'case'), key(id, 'carried'), key(id, 'day_ahead'), key(id, 'result'),
    key(id, 'checkpoint'), key(id, 'windows'), key(id, 'events'), key(id, 'deliveries'))
end

-- Fails a clearing whose record is damaged. Whatever is left of it goes with retention.
local function abandon(id, cause)
  regardless(function()
    local status = get(id, 'status')
    if R('EXISTS', key(id)) == 0 or (status and not unfinished(status)) then return end
    local message = 'its record in the store is damaged: ' .. cause
    R('HSET', key(id), 'error', cjson.encode({code = 'store_refused', message = message}))
    conclude(id, 'failed')
  end)
  R('ZREM', QUEUED, id)
  R('ZREM', LEASES, id)
  R('ZADD', ENDED, 'NX', now, id)
end

-- Runs `step` on one clearing. If it breaks, that clearing is abandoned, and listed with the cause in `damaged`.
local damaged = {}
local function guarded(step, id, ...)
  local done, reply = pcall(step, id, ...)
  if done then return reply end
  abandon(id, words(reply))
  table.insert(damaged, {id, words(reply)})
  return false
end

-- For the API

function call.nothing() end

function call.read(a) return read(a.id) end

local function create(a, blobs)
  for index = 2, #blobs do R('SET', key(a.id, a.parts[index]), blobs[index]) end
  -- No two clearings have the same time of creation, so it also orders and pages them.
  local created = math.max(now, (R('GET', PREFIX .. 'last_created') or 0) + 1)
  R('MSET', PREFIX .. 'last_created', created, PREFIX .. 'version', VERSION)
  R('HSET', key(a.id), 'owner', a.owner, 'request', a.request, 'created', created, 'attempt', 0,
    'max_attempts', a.max_attempts)
  if a.callback then R('HSET', key(a.id), 'callback', a.callback) end
  if a.once then
    R('HSET', key(a.id), 'once', a.once)
    R('SET', PREFIX .. 'once:' .. a.once, a.id)
  end
  R('ZADD', PREFIX .. 'list:' .. a.owner, created, a.id)
  set_status(a.id, 'queued')
  issue_ticket(a.id, 'RPUSH')
  count('submitted')
end

function call.submit(a, ...)
  local earlier = a.once and R('GET', PREFIX .. 'once:' .. a.once)
  if earlier then return read(earlier) end
  if R('ZCARD', QUEUED) >= a.max_queue then return false end
  R('SET', key(a.id, a.parts[1]), (...))
  local done, fault = pcall(create, a, {...})
  if done then return read(a.id) end
  try('ZREM', QUEUED, a.id)
  regardless(drop_ticket, a.id)
  regardless(remove, a.id)
  return redis.error_reply(words(fault))
end

function call.list(a)
  local list, records = PREFIX .. 'list:' .. a.owner .. (a.status and ':' .. a.status or ''), {}
  for index, id in ipairs(R('ZREVRANGEBYSCORE', list, a.before, a.after, 'LIMIT', 0, a.limit)) do
    records[index] = read(id)
  end
  return records
end

function call.cancel(a)
  if unfinished(get(a.id, 'status')) then guarded(conclude, a.id, 'cancelled') end
  return read(a.id)
end

function call.finish(a)
  if unfinished(get(a.id, 'status')) then R('HSET', key(a.id), 'finish', 1) end
  return read(a.id)
end

function call.delete(a)
  if unfinished(get(a.id, 'status')) then return 0 end
  remove(a.id)
  return 1
end

function call.census()
  return {R('ZCARD', QUEUED), R('ZCARD', LEASES), R('ZCOUNT', WORKERS, now, '+inf'), R('ZCARD', WEBHOOKS),
    R('HGETALL', METRICS)}
end

-- The census, from a store that would take a clearing. The write changes nothing, but a full store refuses it.
function call.ready()
  R('SET', PREFIX .. 'absent', 0, 'XX')
  return call.census()
end

-- For workers

function call.beat(a)
  R('ZADD', WORKERS, now + a.lease_ms, a.worker)
  if a.id and holds(a) then R('ZADD', LEASES, now + a.lease_ms, a.id) end
end

local function claim(id, lease_ms)
  if get(id, 'status') ~= 'queued' then return false end
  R('HINCRBY', key(id), 'attempt', 1)
  R('HSETNX', key(id), 'started', now)
  R('HDEL', key(id), 'progress')
  set_status(id, 'running')
  R('ZADD', LEASES, now + lease_ms, id)
  return read(id)
end

function call.claim(a) return guarded(claim, a.id, a.lease_ms) end

function call.abandon(a) abandon(a.id, a.cause) end

local fenced = {}

function fenced.progress(a)
  R('HSET', key(a.id), 'progress', a.progress)
  emit(a.id, 'progress')
  return 1
end

function fenced.checkpoint(a, blob)
  R('SET', key(a.id, 'checkpoint'), blob)
  return 1
end

-- A window that is saved again drops the later ones, which started from what it replaces.
function fenced.window(a, blob)
  local windows, later = key(a.id, 'windows'), a.index + 1
  R('HSET', windows, a.index, blob)
  while R('HDEL', windows, later) == 1 do later = later + 1 end
  return 1
end

function fenced.succeed(a, result)
  R('SET', key(a.id, 'result'), result)
  R('HSET', key(a.id), 'summary', a.summary, 'progress', a.progress)
  regardless(conclude, a.id, 'succeeded')
  return 1
end

function fenced.fail(a)
  R('HSET', key(a.id), 'error', a.error)
  regardless(conclude, a.id, 'failed')
  return 1
end

function fenced.retry(a) return guarded(retry, a.id, a.code, a.message, a.counts) end

-- Shared batches. The hash has `plan`, and `taken:N` and `answer:N` for each batch N. The clearing's
-- own worker has batch 0 from the start.

function fenced.offer_batches(a)
  local helpers = math.min(a.count - 1, R('ZCOUNT', WORKERS, now, '+inf') - R('ZCARD', LEASES))
  if helpers < 1 then return 0 end
  R('DEL', key(a.id, 'batches'))
  R('HSET', key(a.id, 'batches'), 'plan', a.plan, 'count', a.count, 'taken:0', now)
  for _ = 1, helpers do R('EXPIRE', 'rq:job:' .. add_job(BATCH_QUEUE, 'RPUSH', 'help_clearing', a.id), 3600) end
  return helpers
end

function fenced.take_batch(a)
  local batches = key(a.id, 'batches')
  if R('HGET', batches, 'plan') ~= a.plan or (a.helper and R('ZCARD', QUEUED) > 0) then return false end
  local total = tonumber(R('HGET', batches, 'count'))
  for step = 1, total - 1 do
    local index = a.helper and total - step or step
    if R('HSETNX', batches, 'taken:' .. index, now) == 1 then return index end
  end
  return false
end

function fenced.answer_batch(a, answer)
  if R('HGET', key(a.id, 'batches'), 'plan') ~= a.plan then return false end
  return R('HSETNX', key(a.id, 'batches'), 'answer:' .. a.index, answer)
end

function fenced.close_batches(a)
  R('DEL', key(a.id, 'batches'))
  R('HINCRBY', key(a.id), 'shared_batches', a.shared)
  count('shared_batches', a.shared)
  return 1
end

-- Upkeep

local function retry_lost(id)
  if get(id, 'status') ~= 'running' then error('it has a lease, but is not running', 0) end
  retry(id, 'worker_lost', 'the worker stopped answering', true)
end

local function keep_ticket(id)
  local status, ticket = get(id, 'status', 'ticket')
  if status ~= 'queued' then error('it is in the queue, but is not queued', 0) end
  if not (ticket and R('LPOS', 'rq:queue:' .. CLEARING_QUEUE, ticket)) then issue_ticket(id, 'LPUSH') end
end

function call.sweep(a)
  -- After an outage no worker could renew its lease: give each a fresh one before judging it.
  local last = R('GET', PREFIX .. 'last_sweep')
  R('SET', PREFIX .. 'last_sweep', now)
  if not last or now - last > a.lease_ms / 2 then
    for _, id in ipairs(R('ZRANGEBYSCORE', LEASES, '-inf', now + a.lease_ms / 3)) do
      R('ZADD', LEASES, now + a.lease_ms / 3, id)
    end
  end
  local lost = R('ZRANGEBYSCORE', LEASES, '-inf', now, 'LIMIT', 0, SWEEP_STEP)
  for index = #lost, 1, -1 do guarded(retry_lost, lost[index]) end
  local oldest = R('ZRANGE', QUEUED, 0, SWEEP_STEP - 1)
  for index = #oldest, 1, -1 do guarded(keep_ticket, oldest[index]) end
  R('ZREMRANGEBYSCORE', WORKERS, '-inf', now)
  return {lost, damaged}
end

function call.expire(a)
  local old = R('ZRANGEBYSCORE', ENDED, '-inf', now - a.retention_ms, 'LIMIT', 0, SWEEP_STEP)
  for _, id in ipairs(old) do regardless(remove, id) end
  return old
end

-- Webhooks. Taking a delivery only postpones it, so one whose sender dies comes due again.

function call.take_webhooks(a)
  local taken = {}
  for index, id in ipairs(R('ZRANGEBYSCORE', WEBHOOKS, '-inf', now, 'LIMIT', 0, a.limit)) do
    R('ZADD', WEBHOOKS, now + a.hold_ms, id)
    taken[index] = {id, try('HGETALL', PREFIX .. 'webhook:' .. id) or {}, 0}
  end
  return taken
end

function call.postpone_webhook(a) R('ZADD', WEBHOOKS, 'XX', now + a.delay_ms, a.id) end

function call.record_delivery(a)
  if R('EXISTS', key(a.id)) == 1 then try('RPUSH', key(a.id, 'deliveries'), a.entry) end
  count('deliveries:' .. a.outcome)
  if not R('ZSCORE', WEBHOOKS, a.id) then return end
  if a.delay_ms then
    R('HINCRBY', PREFIX .. 'webhook:' .. a.id, 'delivery_failures', 1)
    R('ZADD', WEBHOOKS, now + a.delay_ms, a.id)
  else
    R('ZREM', WEBHOOKS, a.id)
    R('DEL', PREFIX .. 'webhook:' .. a.id)
  end
end

local function set_of(names)
  local set = {}
  for name in string.gmatch(names, '%S+') do set[name] = true end
  return set
end

local name, arguments = ARGV[1], cjson.decode(ARGV[2])

-- Rights can be taken away after the check at start. Redis 6 cannot be asked about them from here.
if redis.acl_check_cmd and not set_of('nothing read list census fail')[name] then
  for _, needed in ipairs(NEEDED_CALLS) do
    if needed[1] ~= 'PUBLISH' and needed[1] ~= 'SUBSCRIBE' and not redis.acl_check_cmd(unpack(needed)) then
      return redis.error_reply('NOPERM its user may not run ' .. needed[1] .. ' on the keys of gridclear')
    end
  end
end

-- A full store refuses only a script whose first write may take memory. These take little, and are what ends
-- clearings and makes room, so they start with a write that takes none.
if set_of([[beat sweep expire claim abandon retry fail cancel finish
            take_webhooks postpone_webhook record_delivery]])[name] then
  try('DEL', PREFIX .. 'absent')
end

if fenced[name] then return holds(arguments) and fenced[name](arguments, ARGV[3]) end
return call[name](arguments, unpack(ARGV, 3))
