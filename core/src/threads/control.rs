//! Cancellation, progress and urgency of a search. The caller keeps one clone of a [`SearchControl`], and the search
//! checks and updates another as it runs.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::priority_gate;
use crate::error::{Error, Result};

/// A handle through which a caller cancels a search and reads its progress. Clones share one state.
#[derive(Clone, Default)]
pub struct SearchControl(Arc<ControlState>);

#[derive(Default)]
struct ControlState {
    cancelled: AtomicBool,
    urgent: AtomicBool,
    done: AtomicU64,
    total: AtomicU64,
    /// The controls of the callers that share this work. Empty unless made by `shared_by`.
    callers: Vec<SearchControl>,
}

impl SearchControl {
    /// A control for work that serves several callers. It is cancelled once all of them are, and urgent if any is.
    pub fn shared_by<'a>(callers: impl Iterator<Item = &'a Self>) -> Self {
        Self(Arc::new(ControlState { callers: callers.cloned().collect(), ..ControlState::default() }))
    }

    pub fn cancel(&self) {
        self.0.cancelled.store(true, Relaxed);
    }

    /// Fails once the work has been cancelled. This is also where a bulk thread pauses for quick work.
    pub fn check(&self) -> Result<()> {
        priority_gate::yield_to_quick();
        if self.is_cancelled() { Err(Error::cancelled()) } else { Ok(()) }
    }

    fn is_cancelled(&self) -> bool {
        let ControlState { cancelled, callers, .. } = &*self.0;
        cancelled.load(Relaxed) || (!callers.is_empty() && callers.iter().all(Self::is_cancelled))
    }

    /// Puts the work ahead of other work on a GPU. Call this before the work starts.
    pub fn set_urgent(&self) {
        self.0.urgent.store(true, Relaxed);
    }

    pub fn is_urgent(&self) -> bool {
        self.0.urgent.load(Relaxed) || self.0.callers.iter().any(Self::is_urgent)
    }

    /// Adds to the total work that progress is measured against, in matrix cells.
    pub fn add_total(&self, cells: u64) {
        self.0.total.fetch_add(cells, Relaxed);
    }

    pub fn add_done(&self, cells: u64) {
        self.0.done.fetch_add(cells, Relaxed);
    }

    /// How much is done, from 0 to 1.
    pub fn fraction_done(&self) -> f64 {
        let (done, total) = self.progress();
        (done as f64 / total.max(1) as f64).min(1.0)
    }

    /// The cells done and the cells announced.
    pub fn progress(&self) -> (u64, u64) {
        (self.0.done.load(Relaxed), self.0.total.load(Relaxed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shared_work_is_cancelled_once_all_its_callers_are_at_any_depth() {
        let (token, other) = (SearchControl::default(), SearchControl::default());
        let call = SearchControl::shared_by([&token].into_iter());
        let pass = SearchControl::shared_by([&call, &other].into_iter());
        other.cancel();
        assert!(pass.check().is_ok());
        token.cancel();
        assert!(pass.check().is_err());
    }
}
