<?php
// Laravel's cache, tags, locks and limiters, each from several processes at once.
declare(strict_types=1);

require 'contend.php';
require 'Illuminate/Cache/autoload.php';

use Illuminate\Cache\{RateLimiter, RedisStore, Repository};
use Illuminate\Redis\RedisManager;

function redis(): RedisManager
{
    return new RedisManager(null, 'phpredis', ['default' => ['url' => getenv('REDIS_URL')]]);
}

function cache(): Repository
{
    return new Repository(new RedisStore(redis(), 'shop'));
}

$cache = cache();
check($cache->remember('cart', 600, fn (): array => ['items' => 3]), ['items' => 3]);
check($cache->many(['cart', 'absent']), ['cart' => ['items' => 3], 'absent' => null]);

// Each key is added once.
check(in_parallel(function (int $number): int {
    $cache = cache();
    return successes(fn (int $round): bool => $cache->add("first:$round", $number, 600));
}), ROUNDS);

in_parallel(function (int $number): int {
    $cache = cache();
    return successes(fn (int $round): bool => $cache->tags(['pages', "user:$number"])->put("page:$round", $round, 600));
});
$cache->tags(['user:0'])->flush();
check($cache->tags(['pages', 'user:0'])->get('page:1'), null);
$cache->tags(['pages', 'user:1'])->put('page:1', 'kept', 600);
$cache->tags(['user:2'])->flush();
check($cache->tags(['pages', 'user:1'])->get('page:1'), 'kept');
$cache->tags(['pages'])->flush();
check($cache->tags(['pages', 'user:1'])->get('page:1'), null);

// A read and a write, which lose counts unless the lock works.
check(in_parallel(function (): int {
    $cache = cache();
    $add = fn (): bool => $cache->forever('total', $cache->get('total', 0) + 1);
    return successes(fn (): bool => $cache->lock('total:lock', 60)->betweenBlockedAttemptsSleepFor(1)->block(60, $add));
}), (int) $cache->get('total'));
check((int) $cache->get('total'), PROCESSES * ROUNDS);

// Each hit gets a count of its own.
check(in_parallel(function (): int {
    $limiter = new RateLimiter(cache());
    return successes(fn (): bool => $limiter->hit('login', 3600) <= 50);
}), 50);
check((new RateLimiter($cache))->tooManyAttempts('login', 50), true);

check(in_parallel(function (): int {
    $throttle = redis()->throttle('api')->allow(50)->every(3600)->block(0);
    return successes(fn (): bool => $throttle->then(fn (): bool => true, fn (): bool => false));
}), 50);

// No more than two are inside at a time.
check(in_parallel(function (): int {
    $redis = redis();
    $visit = function () use ($redis): bool {
        $inside = $redis->incr('inside');
        usleep(1000);
        $redis->decr('inside');
        return $inside <= 2;
    };
    return (int) $redis->funnel('export')->limit(2)->block(60)->then($visit);
}), PROCESSES);
