//! Pauses bulk threads while quick work computes. Servers and workers run short requests through [`run_as_quick`], and
//! bulk threads pause whenever they check for cancellation.
//!
//! Niceness alone is not enough: beside nicer threads that never sleep, a search of many short parallel steps takes
//! twice as long.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Condvar, Mutex};
use std::time::{Duration, Instant};

use super::lock;

/// The longest that a bulk thread pauses in each `PERIOD`, so that a stream of quick work cannot starve it.
const MAX_PAUSE: Duration = Duration::from_millis(300);
const PERIOD: Duration = Duration::from_secs(1);

/// The process has one gate, because all its pools share the same cores.
static GATE: PriorityGate = PriorityGate::new();

thread_local! {
    /// This thread's remaining pause, or `None` unless it is a bulk thread.
    static PAUSE_BUDGET: Cell<Option<PauseBudget>> = const { Cell::new(None) };
}

/// Runs `work` on this thread, and makes the bulk threads pause meanwhile.
pub fn run_as_quick<T>(work: impl FnOnce() -> T) -> T {
    let _guard = GATE.enter_quick();
    work()
}

/// Makes this thread a bulk thread, which pauses in [`yield_to_quick`].
pub(super) fn mark_bulk_thread() {
    PAUSE_BUDGET.set(Some(PauseBudget::full(Instant::now())));
}

/// On a bulk thread, waits until no quick work computes or the thread has used up its pause for this period.
pub fn yield_to_quick() {
    if let Some(budget) = PAUSE_BUDGET.get() {
        PAUSE_BUDGET.set(Some(GATE.yield_to_quick(budget)));
    }
}

/// How much longer a bulk thread may pause in its current period.
#[derive(Clone, Copy, Debug, PartialEq)]
struct PauseBudget {
    period_start: Instant,
    left: Duration,
}

impl PauseBudget {
    fn full(now: Instant) -> Self {
        Self { period_start: now, left: MAX_PAUSE }
    }

    fn refilled_at(self, now: Instant) -> Self {
        if now - self.period_start < PERIOD { self } else { Self::full(now) }
    }
}

/// Counts the quick work that is running, and lets bulk threads wait for it to end.
struct PriorityGate {
    /// An atomic outside the mutex, for which the threads would otherwise contend at every check.
    quick_count: AtomicUsize,
    waiting: Mutex<()>,
    freed: Condvar,
}

/// Counts as running quick work until it is dropped.
struct QuickWorkGuard<'a>(&'a PriorityGate);

impl PriorityGate {
    const fn new() -> Self {
        Self { quick_count: AtomicUsize::new(0), waiting: Mutex::new(()), freed: Condvar::new() }
    }

    fn enter_quick(&self) -> QuickWorkGuard<'_> {
        self.quick_count.fetch_add(1, Relaxed);
        QuickWorkGuard(self)
    }

    fn has_quick_work(&self) -> bool {
        self.quick_count.load(Relaxed) > 0
    }

    fn yield_to_quick(&self, budget: PauseBudget) -> PauseBudget {
        if !self.has_quick_work() {
            return budget;
        }
        let start = Instant::now();
        let PauseBudget { period_start, left } = budget.refilled_at(start);
        if !left.is_zero() {
            drop(self.freed.wait_timeout_while(lock(&self.waiting), left, |()| self.has_quick_work()));
        }
        PauseBudget { period_start, left: left.saturating_sub(start.elapsed()) }
    }
}

impl Drop for QuickWorkGuard<'_> {
    fn drop(&mut self) {
        let _waiting = lock(&self.0.waiting);
        if self.0.quick_count.fetch_sub(1, Relaxed) == 1 {
            self.0.freed.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::threads::{SearchControl, ThreadPriority, build_pool};

    #[test]
    fn only_bulk_threads_yield_at_a_check() {
        let left_after_check = |priority| {
            build_pool(priority).unwrap().install(|| {
                SearchControl::default().check().unwrap();
                PAUSE_BUDGET.get().map(|budget| budget.left)
            })
        };
        assert_eq!(run_as_quick(|| left_after_check(ThreadPriority::Bulk)), Some(Duration::ZERO));
        assert_eq!(run_as_quick(|| left_after_check(ThreadPriority::Quick)), None);
    }

    #[test]
    fn a_bulk_thread_waits_until_all_quick_work_has_ended() {
        let gate = PriorityGate::new();
        let ended = AtomicUsize::new(0);
        let endless = PauseBudget { period_start: Instant::now() + 3600 * PERIOD, left: 3600 * PERIOD };
        assert_eq!(gate.yield_to_quick(endless), endless);
        let guards = [gate.enter_quick(), gate.enter_quick()];
        std::thread::scope(|scope| {
            let waiter = scope.spawn(|| {
                gate.yield_to_quick(endless);
                ended.load(Relaxed)
            });
            for guard in guards {
                std::thread::sleep(Duration::from_millis(20));
                ended.fetch_add(1, Relaxed);
                drop(guard);
            }
            assert_eq!(waiter.join().unwrap(), 2);
        });
    }

    #[test]
    fn endless_quick_work_pauses_a_thread_for_part_of_each_period() {
        let gate = PriorityGate::new();
        let start = Instant::now();
        let _guard = gate.enter_quick();
        let spent = gate.yield_to_quick(PauseBudget::full(start));
        assert!(spent.left.is_zero() && start.elapsed() >= MAX_PAUSE);
        assert_eq!(spent.refilled_at(spent.period_start + PERIOD / 2), spent);
        assert_eq!(spent.refilled_at(spent.period_start + PERIOD).left, MAX_PAUSE);
    }
}
