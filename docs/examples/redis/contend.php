<?php
// What the PHP examples share: a check, and a job that several processes do at once.
declare(strict_types=1);

const PROCESSES = 6;
const ROUNDS = 30;

function check(mixed $actual, mixed $expected): void
{
    if ($actual !== $expected) {
        throw new RuntimeException(var_export($actual, true) . ' is not ' . var_export($expected, true));
    }
}

// Runs the job in each process, with that one's number, and adds up the results.
function in_parallel(callable $job): int
{
    $results = [];
    for ($number = 0; $number < PROCESSES; $number++) {
        $results[] = $result = stream_socket_pair(STREAM_PF_UNIX, STREAM_SOCK_STREAM, 0);
        if (pcntl_fork() === 0) {
            fwrite($result[1], (string) $job($number));
            exit(0);
        }
        fclose($result[1]);
    }
    while (pcntl_wait($status) > 0) {
        check($status, 0);
    }
    return array_sum(array_map(fn (array $result): int => (int) stream_get_contents($result[0]), $results));
}

// How many of ROUNDS calls return true.
function successes(callable $attempt): int
{
    return count(array_filter(array_map($attempt, range(1, ROUNDS))));
}
