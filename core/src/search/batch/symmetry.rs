//! Halves the screening of an all-against-all search. Under a symmetric matrix, the score of A against B is that of B
//! against A, so one bound serves both.
//!
//! When a subject has been screened as a query, it leaves its bound with each *waiting* subject of which it could be a
//! hit, and becomes *shared*. A waiting subject therefore has a pending bound for every shared subject that matters to
//! it, and its own screen can skip all the shared subjects.

use std::collections::HashMap;

use crate::engine::ScoredSegment;
use crate::scoring::Significance;

/// A subject's part in the symmetry.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SubjectSymmetryState {
    /// It has not been a query yet, and receives bounds.
    Waiting,
    /// It has been a query, and has given its bounds to the waiting subjects.
    Shared,
    /// It neither receives bounds nor has given any, and is screened as any subject is.
    Excluded,
}

/// The bounds that earlier queries of an all-against-all search have left for later ones.
pub struct SymmetryCache {
    states: Vec<SubjectSymmetryState>,
    /// For a waiting subject: shared subjects, each with the bound of their score.
    pending: HashMap<u32, Vec<(u32, u32)>>,
    pending_count: usize,
    /// With this many pending bounds, no subject becomes shared until some have been taken.
    max_pending: usize,
}

impl SymmetryCache {
    /// Only the subjects that every query is searched against can be waiting.
    pub(super) fn new(subject_count: u32, is_searched: impl Fn(u32) -> bool, max_pending: usize) -> Self {
        let state =
            |subject| if is_searched(subject) { SubjectSymmetryState::Waiting } else { SubjectSymmetryState::Excluded };
        Self { states: (0..subject_count).map(state).collect(), pending: HashMap::new(), pending_count: 0, max_pending }
    }

    pub(super) fn is_waiting(&self, subject: u32) -> bool {
        self.states[subject as usize] == SubjectSymmetryState::Waiting
    }

    pub(super) fn is_shared(&self, subject: u32) -> bool {
        self.states[subject as usize] == SubjectSymmetryState::Shared
    }

    /// Ends a subject's wait, and gives its pending bounds. Gives `None` if it was not waiting.
    pub(super) fn take_pending(&mut self, subject: u32) -> Option<Vec<(u32, u32)>> {
        self.is_waiting(subject).then(|| {
            self.states[subject as usize] = SubjectSymmetryState::Excluded;
            let pending = self.pending.remove(&subject).unwrap_or_default();
            self.pending_count -= pending.len();
            pending
        })
    }

    /// Makes a subject of this length shared, if there is room. `bounds` must cover every waiting subject of which it
    /// could be a hit. No subject may be given twice.
    pub(super) fn share_bounds(
        &mut self,
        subject: u32,
        length: usize,
        bounds: &[ScoredSegment],
        significance: &Significance,
    ) {
        if self.pending_count + bounds.len() > self.max_pending {
            return;
        }
        self.states[subject as usize] = SubjectSymmetryState::Shared;
        for &ScoredSegment { segment, score } in bounds {
            if self.is_waiting(segment.subject) && significance.passes(score, segment.len(), length) {
                self.pending.entry(segment.subject).or_default().push((subject, score));
                self.pending_count += 1;
            }
        }
    }
}
