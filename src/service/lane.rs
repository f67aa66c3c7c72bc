//! A set of compute threads, and the line of requests for them.
//!
//! Requests take turns of one pass each. When a turn comes, the waiting passes that rank alike join it.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;

use crate::engine::{Cards, Engine};
use crate::error::{Error, Result};
use crate::search::{Rankings, Search};
use crate::sequence::Sequence;
use crate::threads::{Control, Priority, ahead_of_bulk, lock, pool};

/// How soon a waiting request notices that it has been cancelled.
const GLANCE: Duration = Duration::from_millis(50);

struct Pass {
    search: Arc<Search>,
    queries: Vec<Sequence>,
    /// The most queries that its turn takes.
    room: usize,
    control: Control,
}

#[derive(Default)]
struct Line {
    busy: bool,
    tickets: u64,
    waiting: VecDeque<(u64, Option<Pass>)>,
    /// The passes that have joined another's turn, and their results once it is over.
    riding: HashMap<u64, Option<Result<Rankings>>>,
}

pub struct Lane {
    threads: rayon::ThreadPool,
    priority: Priority,
    line: Mutex<Line>,
    changed: Condvar,
    /// Counts the passes that joined another.
    shared: Counter,
}

enum Wait<'a> {
    Turn(Turn<'a>, Vec<Pass>),
    Served(Rankings),
}

/// Frees the lane when dropped, and hands the riders their results.
struct Turn<'a> {
    lane: &'a Lane,
    riders: Vec<(u64, Result<Rankings>)>,
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut line = lock(&self.lane.line);
        for (ticket, result) in self.riders.drain(..) {
            line.riding.entry(ticket).and_modify(|slot| *slot = Some(result));
        }
        line.busy = false;
        self.lane.changed.notify_all();
    }
}

impl Lane {
    pub fn new(priority: Priority, shared: Counter) -> Result<Self> {
        Ok(Self { threads: pool(priority)?, priority, line: Mutex::default(), changed: Condvar::new(), shared })
    }

    /// Does some work on its threads, without waiting for a turn.
    pub fn compute<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match self.priority {
            Priority::Quick => ahead_of_bulk(|| self.threads.install(work)),
            Priority::Bulk => self.threads.install(work),
        }
    }

    /// Does some work when its turn comes.
    pub fn in_turn<T: Send>(&self, control: &Control, work: impl FnOnce() -> T + Send) -> Result<T> {
        self.in_turn_on(None, control, work)
    }

    /// The same, for work that may be for GPUs.
    pub fn in_turn_on<T: Send>(
        &self,
        cards: Option<Cards>,
        control: &Control,
        work: impl FnOnce() -> T + Send,
    ) -> Result<T> {
        let _turn = self.wait(None, control)?;
        Ok(self.run(cards, work))
    }

    /// [`Search::cards`] says why work for GPUs stays on the request's thread.
    fn run<T: Send>(&self, cards: Option<Cards>, work: impl FnOnce() -> T + Send) -> T {
        if cards.is_some() { work() } else { self.compute(work) }
    }

    pub fn rank(
        &self,
        search: &Arc<Search>,
        engine: &dyn Engine,
        queries: &[Sequence],
        control: &Control,
    ) -> Result<Rankings> {
        let (queries, cards) = (queries.to_vec(), search.cards(engine));
        let pass = Pass { search: search.clone(), queries, room: search.pass_size(cards), control: control.clone() };
        let (mut turn, passes) = match self.wait(Some(pass), control)? {
            Wait::Served(rankings) => return control.check().map(|()| rankings),
            Wait::Turn(turn, passes) => (turn, passes),
        };
        let all: Vec<_> =
            passes.iter().flat_map(|pass| pass.queries.iter().map(|query| (query, &pass.control))).collect();
        let mut rankings = self.run(cards, || search.rank(engine, &all, search.everything()));
        for (pass, (_, result)) in passes[1..].iter().zip(&mut turn.riders).rev() {
            *result = rankings
                .as_mut()
                .map(|rankings| rankings.split_off(rankings.len() - pass.queries.len()))
                .map_err(|error| error.clone());
        }
        control.check().and(rankings)
    }

    fn wait(&self, pass: Option<Pass>, control: &Control) -> Result<Wait<'_>> {
        let mut line = lock(&self.line);
        line.tickets += 1;
        let ticket = line.tickets;
        tracing::debug!(ahead = line.waiting.len() + usize::from(line.busy), "in line");
        line.waiting.push_back((ticket, pass));
        while line.busy || line.waiting.front().is_none_or(|&(first, _)| first != ticket) {
            let served = line.riding.get_mut(&ticket).and_then(Option::take);
            if let Some(result) = served.or(control.check().err().map(Err)) {
                line.riding.remove(&ticket);
                line.waiting.retain(|&(other, _)| other != ticket);
                self.changed.notify_all();
                return result.map(Wait::Served);
            }
            line = self.changed.wait_timeout(line, GLANCE).unwrap_or_else(PoisonError::into_inner).0;
        }

        line.busy = true;
        let mut passes = Vec::from_iter(line.waiting.pop_front().and_then(|(_, pass)| pass));
        let mut riders = Vec::new();
        if let Some((search, room, mut queries)) =
            passes.first().map(|pass| (pass.search.clone(), pass.room, pass.queries.len()))
        {
            let Line { waiting, riding, .. } = &mut *line;
            waiting.retain_mut(|(ticket, slot)| {
                let fits = |pass: &mut Pass| queries + pass.queries.len() <= room && search.ranks_like(&pass.search);
                let Some(pass) = slot.take_if(fits) else { return true };
                queries += pass.queries.len();
                passes.push(pass);
                riding.insert(*ticket, None);
                riders.push((*ticket, Err(Error::internal())));
                false
            });
        }
        self.shared.inc_by(riders.len() as u64);
        Ok(Wait::Turn(Turn { lane: self, riders }, passes))
    }
}
