import { PRIORITY_STEP } from '../../redis/bullmq-internals.js'
import type { Script } from '../../redis/scripts.js'

// The order of a line. A run's score is band × 2⁴² + turn × 2¹⁰ + its arrival within that turn, and its band is its
// priority. Each owner has one run in each turn, and all runs without an owner count as one owner's. The sorted set
// `turns` has a note, "<band> <owner> <score> <run id>", for each score given out, so that an owner's latest turn can be
// found by prefix. `counter` has the highest turn given out, times 2¹⁰.
//
// BullMQ has no call that puts a job between two others, so `ALIGN` writes the line's score over BullMQ's own.

/** How a run comes into the line. */
export type Entrance =
  /** In its owner's next turn. */
  | 'turn'
  /**
   * For a run that has just got a `perOwner` slot. It joins the next turn, because if such runs joined the current
   * one, that might never end.
   */
  | 'late'
  /** Ahead of its priority's other runs, as BullMQ does with a job that is handed back. */
  | 'first'
  /** Behind all that can start, while it waits for its owner's other runs. */
  | 'held'
  /** Behind even those, until its delay is over. */
  | 'delayed'

const HELD_BAND = 1500
const DELAYED_BAND = 2000
const BAND = 2 ** 42
const TURN = BAND / PRIORITY_STEP
/** Every run with a lower score is past its delay. */
export const DELAYED_SCORE = DELAYED_BAND * BAND

/**
 * Defines `runsAheadIn` in Lua. It returns a function that turns a rank in the line into the number of runs ahead, and
 * whether any partitions wait. All the waiting partitions of one run count as one run, and the set `partitions` lists
 * them for that purpose. To bound the time taken, only the first 1,000 are read, and the count for the rest is estimated.
 */
export const RUNS_AHEAD_LUA = `
local function runsAheadIn(line, partitions)
  local ids = redis.call('ZRANGE', partitions, 0, 999)
  local seen, surplus = {}, {}
  for _, id in ipairs(ids) do
    local rank, run = redis.call('ZRANK', line, id), string.sub(id, 1, 32)
    -- A worker of an earlier release removes a partition from the line only.
    if not rank then redis.call('ZREM', partitions, id) elseif seen[run] then surplus[#surplus + 1] = rank else seen[run] = true end
  end
  return function(rank)
    local count = 0
    while (surplus[count + 1] or math.huge) < rank do count = count + 1 end
    if #ids < 1000 or count < #surplus then return rank - count end
    local score = redis.call('ZRANGE', line, rank - 1, rank - 1, 'WITHSCORES')[2]
    return rank - math.floor(redis.call('ZCOUNT', partitions, '-inf', score) * count / 1000)
  end, #ids > 0
end`

/**
 * Gives a run its score in the line, and adds it to `open`. `how` is an `Entrance`; `owner`, `limit` and `mark` may be
 * empty. Answers with the count of live workers, the number of runs ahead, and 1 if owners are taking turns. Answers
 * with nil, and adds nothing, if the run is not in line and `limit` runs are.
 */
export const ENTER: Script = {
  name: 'waiterEnter',
  lua: `${RUNS_AHEAD_LUA}
local line, partitions, open, workers, counter, turns, checks, since, bullCounter, slots = unpack(KEYS)
local id, band, how, owner, checkEvery, delay, limit, mark = unpack(ARGV)
local BAND, TURN = ${BAND}, ${TURN}
local base = band * BAND
-- Writes out all digits of a score, which Lua would round to 14 when it joins strings.
local function int(number) return string.format('%d', number) end
local function turnOf(score) return score and math.floor(score % BAND / TURN) end
-- The highest score in the line that is at least 'from' and less than 'below', or nil.
local function lastIn(from, below)
  return tonumber(redis.call('ZREVRANGEBYSCORE', line, '(' .. int(below), int(from), 'WITHSCORES', 'LIMIT', 0, 1)[2])
end

-- The last note in 'turns' that begins with 'name', or nil.
local function lastNote(name)
  return redis.call('ZREVRANGEBYLEX', turns, '(' .. name .. '~', '[' .. name, 'LIMIT', 0, 1)[1]
end

-- The owner's latest turn, or 0. 'head' is the turn now being served. Notes of earlier turns are deleted, and so are those
-- of runs that left the line before their turn came, so that a cancelled run does not cost its owner a turn.
local function ownTurn(name, head)
  redis.call('ZREMRANGEBYLEX', turns, '[' .. name, '(' .. name .. string.format('%016d', base + head * TURN))
  for note in function() return lastNote(name) end do
    local score, run = string.match(note, '(%d+) (%S+)$')
    if turnOf(score) == head or tonumber(redis.call('ZSCORE', line, run)) == tonumber(score) then return turnOf(score) end
    redis.call('ZREM', turns, note)
  end
  return 0
end

-- Gives out the score for a run that enters in a turn.
local function nextScore()
  -- When the line is empty but for delayed runs, the counting of turns starts afresh.
  if not lastIn(0, ${DELAYED_BAND} * BAND) then redis.call('DEL', counter, turns, since) end
  local bull = tonumber(redis.call('GET', bullCounter) or 0)
  local highest = turnOf(tonumber(redis.call('GET', counter) or 0))
  -- Until a run with an owner comes, no notes are kept: each run gets a new turn at the back, as in BullMQ's own order.
  local begun = redis.call('EXISTS', turns) == 1
  if not begun then highest = math.max(highest, bull) end
  local turn = highest + 1
  local score = base + turn * TURN
  if begun or owner ~= '' then
    if not begun then redis.call('ZADD', turns, 0, 'since ' .. int(highest)) end
    -- 'head' is the turn of the band's first run, not counting turn 0, which is for runs that were handed back.
    local head = turnOf(redis.call('ZRANGEBYSCORE', line, int(base + TURN), '(' .. int(base + BAND), 'WITHSCORES', 'LIMIT', 0, 1)[2])
    local name = band .. ' ' .. owner .. ' '
    if head then
      -- Ownerless runs that were queued before the first owner's run have no note, so assume that they fill every
      -- turn up to 'since'.
      local unnoted = owner == '' and string.sub(lastNote('since '), 7) or 0
      turn = (how == 'late' and head + 1 or math.max(head, ownTurn(name, head) + 1, unnoted + 1)) - 1
      -- Go behind the last run of the chosen turn. If that turn is full, try the next.
      repeat
        turn = turn + 1
        score = (lastIn(base + turn * TURN, base + (turn + 1) * TURN) or base + turn * TURN - 1) + 1
      until turnOf(score) == turn
    end
    redis.call('ZADD', turns, 0, name .. string.format('%016d', score) .. ' ' .. id)
  end
  redis.call('SET', counter, int(math.max(highest, turn) * TURN))
  -- BullMQ scores a new job by its own counter, and ALIGN corrects that score only later. So the counter is raised to the
  -- highest turn, or the job could start meanwhile, ahead of runs whose turns come first.
  if bull < highest then redis.call('SET', bullCounter, int(highest)) end
  return score
end

local score = tonumber(redis.call('ZSCORE', line, id))
-- A partition's id is longer than a run's. Its plain rank serves as its count of runs ahead, hence 'tonumber'.
local isPartition = #id > 32
local runsAhead, hasPartitions = tonumber, false
if not isPartition then runsAhead, hasPartitions = runsAheadIn(line, partitions) end
if not score and limit ~= '' and runsAhead(redis.call('ZCARD', line)) >= tonumber(limit) then return false end
if how == 'first' then score = base
elseif how == 'delayed' then score = score or ${DELAYED_BAND} * BAND
-- Held runs start in the order in which they wait for a slot.
elseif how == 'held' then score = ${HELD_BAND} * BAND + math.max(band * 2 ^ 32, tonumber(redis.call('ZSCORE', slots, id) or 0))
-- A run that is already waiting in its band keeps its place. A new, held or delayed run gets a turn.
elseif not score or score >= base + BAND then score = nextScore() end
redis.call('ZADD', line, int(score), id)
-- Schedule the checks: the sweep's in 'open', and those for the end of a delay and for the mark in 'checks'.
local checkAt = now() + checkEvery
if how == 'delayed' then
  redis.call('ZADD', checks, int(now() + delay), id)
  redis.call('ZADD', open, int(math.min(now() + delay, checkAt)), id)
else
  redis.call('ZADD', since, 'NX', int(now()), id)
  redis.call('ZADD', open, int(checkAt), id)
end
if mark ~= '' then redis.call('ZADD', checks, int(checkAt), mark) end
if isPartition then redis.call('ZADD', partitions, int(score), id)
elseif hasPartitions then runsAhead = runsAheadIn(line, partitions) end
return {redis.call('ZCOUNT', workers, int(now()), '+inf'), runsAhead(redis.call('ZRANK', line, id)), redis.call('EXISTS', turns)}`,
}

/**
 * Moves a run's waiting BullMQ job to the run's place in line, by overwriting the job's score. Answers with nothing. While
 * no owner is in the line, BullMQ's own order is right, except for a job that was delayed or added again (`isLate`).
 */
export const ALIGN: Script = {
  name: 'waiterAlign',
  lua: `
local line, turns, prioritized = unpack(KEYS)
local id, job, priority, isLate = unpack(ARGV)
local score = tonumber(redis.call('ZSCORE', line, id))
-- Do nothing if the run has left the line, if it is held or delayed, or if BullMQ's order is right already.
if not score or score >= (priority + 1) * ${BAND} or (isLate == '0' and redis.call('EXISTS', turns) == 0) then return end
-- The division gives BullMQ's scale, with the turn in place of its counter. XX leaves out a job that is not waiting.
redis.call('ZADD', prioritized, 'XX', string.format('%.17g', score / ${TURN}), job)`,
}
