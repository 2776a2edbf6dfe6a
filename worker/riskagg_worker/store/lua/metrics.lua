-- Counts that all workers share, in the hash `metrics`.

local function count_metric(amount, ...)
    redis.call('HINCRBY', key('metrics'), table.concat({ ... }, ' '), amount)
end

-- A duration is counted under the power of two that it does not exceed, in milliseconds.
local function count_ended_job(kind, status, duration)
    count_metric(1, 'ended', kind, status)
    if duration then
        local power = 0
        while 2 ^ power < duration do
            power = power + 1
        end
        count_metric(1, 'durations', kind, power)
        count_metric(math.max(duration, 0), 'milliseconds', kind)
    end
end

function api.read_metrics()
    return {
        redis.call('ZCARD', key('waiting')), redis.call('ZCARD', key('leases')),
        api.count_slots(''), redis.call('HGETALL', key('metrics')),
    }
end
