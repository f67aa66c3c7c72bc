//! Symmetry: when the queries are subjects too, each pair is screened once.
//!
//! A subject is *mirrored* once it has been screened as a query. Later queries leave it out, because it has left its
//! bound with each *fresh* subject that it could be a hit of. So a fresh subject is owed every mirrored one that matters to it.

use std::collections::HashMap;

use super::Search;
use crate::engine::ScoredSegment;

/// The most bounds that are owed at a time, at 8 bytes each. Past that, no subject is mirrored until some are collected.
const MAX_OWED: usize = if cfg!(test) { 2000 } else { 16 << 20 };

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Fresh,
    Mirrored,
    /// It is owed nothing, and is screened as any subject is.
    Plain,
}

pub struct SymmetryCache {
    states: Vec<State>,
    /// By fresh subject: mirrored subjects and their bounds.
    owed: HashMap<u32, Vec<(u32, u32)>>,
    count: usize,
}

impl SymmetryCache {
    /// Only the subjects that every query is screened against can be fresh.
    pub fn new(subjects: u32, is_screened: impl Fn(u32) -> bool) -> Self {
        let states = (0..subjects).map(|subject| if is_screened(subject) { State::Fresh } else { State::Plain });
        Self { states: states.collect(), owed: HashMap::new(), count: 0 }
    }

    pub fn is_fresh(&self, subject: u32) -> bool {
        self.states[subject as usize] == State::Fresh
    }

    pub fn is_mirrored(&self, subject: u32) -> bool {
        self.states[subject as usize] == State::Mirrored
    }

    /// What a subject is owed, or `None` if it was not fresh. It is not afterwards.
    pub fn collect(&mut self, subject: u32) -> Option<Vec<(u32, u32)>> {
        self.is_fresh(subject).then(|| {
            self.states[subject as usize] = State::Plain;
            let owed = self.owed.remove(&subject).unwrap_or_default();
            self.count -= owed.len();
            owed
        })
    }

    /// Mirrors a subject, given its bounds with all fresh ones that it could be a hit of. Each subject comes at most once.
    pub fn add(&mut self, search: &Search, subject: u32, bounds: &[ScoredSegment]) {
        if self.count + bounds.len() > MAX_OWED {
            return;
        }
        self.states[subject as usize] = State::Mirrored;
        let length = search.database.length(subject);
        for &ScoredSegment { segment, score } in bounds {
            if self.is_fresh(segment.subject) && search.is_significant(score, segment.len(), length) {
                self.owed.entry(segment.subject).or_default().push((subject, score));
                self.count += 1;
            }
        }
    }
}
