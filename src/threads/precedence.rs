//! Bulk work stands aside while quick work computes.
//!
//! Niceness alone is not enough: beside nicer threads that never sleep, a search of many short parallel steps takes twice as long.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Condvar, Mutex};
use std::time::{Duration, Instant};

use super::lock;

/// A thread stands aside only for this long in each period, so that a stream of quick work cannot stop it.
const PAUSE: Duration = Duration::from_millis(300);
const PERIOD: Duration = Duration::from_secs(1);

/// One for the process, whose cores they share.
static CORES: Precedence = Precedence::new();

thread_local! {
    /// `None` on a thread that never stands aside.
    static PATIENCE: Cell<Option<Patience>> = const { Cell::new(None) };
}

/// Has the bulk threads stand aside for this work.
pub fn ahead_of_bulk<T>(work: impl FnOnce() -> T) -> T {
    let _claim = CORES.claim();
    work()
}

/// Makes this thread one that stands aside.
pub(super) fn join_bulk() {
    PATIENCE.set(Some(Patience::fresh(Instant::now())));
}

/// On a bulk thread, waits while quick work computes.
pub fn give_way() {
    if let Some(patience) = PATIENCE.get() {
        PATIENCE.set(Some(CORES.give_way(patience)));
    }
}

/// How much longer a thread will wait in its period.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Patience {
    since: Instant,
    left: Duration,
}

impl Patience {
    fn fresh(now: Instant) -> Self {
        Self { since: now, left: PAUSE }
    }

    fn at(self, now: Instant) -> Self {
        if now - self.since < PERIOD { self } else { Self::fresh(now) }
    }
}

struct Precedence {
    /// Outside the lock, which the threads would otherwise fight over at every check.
    claims: AtomicUsize,
    waiting: Mutex<()>,
    freed: Condvar,
}

struct Claim<'a>(&'a Precedence);

impl Precedence {
    const fn new() -> Self {
        Self { claims: AtomicUsize::new(0), waiting: Mutex::new(()), freed: Condvar::new() }
    }

    fn claim(&self) -> Claim<'_> {
        self.claims.fetch_add(1, Relaxed);
        Claim(self)
    }

    fn is_claimed(&self) -> bool {
        self.claims.load(Relaxed) > 0
    }

    fn give_way(&self, patience: Patience) -> Patience {
        if !self.is_claimed() {
            return patience;
        }
        let start = Instant::now();
        let Patience { since, left } = patience.at(start);
        if !left.is_zero() {
            drop(self.freed.wait_timeout_while(lock(&self.waiting), left, |()| self.is_claimed()));
        }
        Patience { since, left: left.saturating_sub(start.elapsed()) }
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        let _waiting = lock(&self.0.waiting);
        if self.0.claims.fetch_sub(1, Relaxed) == 1 {
            self.0.freed.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::threads::{Control, Priority, pool};

    #[test]
    fn only_bulk_threads_stand_aside_at_a_check() {
        let left_after_check = |priority| {
            pool(priority).unwrap().install(|| {
                Control::default().check().unwrap();
                PATIENCE.get().map(|patience| patience.left)
            })
        };
        assert_eq!(ahead_of_bulk(|| left_after_check(Priority::Bulk)), Some(Duration::ZERO));
        assert_eq!(ahead_of_bulk(|| left_after_check(Priority::Quick)), None);
    }

    #[test]
    fn a_thread_waits_until_the_last_claim_has_gone() {
        let (cores, ended) = (Precedence::new(), AtomicUsize::new(0));
        let endless = Patience { since: Instant::now() + 3600 * PERIOD, left: 3600 * PERIOD };
        assert_eq!(cores.give_way(endless), endless);
        let claims = [cores.claim(), cores.claim()];
        std::thread::scope(|scope| {
            let waiter = scope.spawn(|| {
                cores.give_way(endless);
                ended.load(Relaxed)
            });
            for claim in claims {
                std::thread::sleep(Duration::from_millis(20));
                ended.fetch_add(1, Relaxed);
                drop(claim);
            }
            assert_eq!(waiter.join().unwrap(), 2);
        });
    }

    #[test]
    fn a_claim_that_stays_stops_a_thread_for_part_of_each_period() {
        let (cores, start) = (Precedence::new(), Instant::now());
        let _claim = cores.claim();
        let spent = cores.give_way(Patience::fresh(start));
        assert!(spent.left.is_zero() && start.elapsed() >= PAUSE);
        assert_eq!(spent.at(spent.since + PERIOD / 2), spent);
        assert_eq!(spent.at(spent.since + PERIOD).left, PAUSE);
    }
}
