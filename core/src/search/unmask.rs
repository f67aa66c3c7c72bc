//! Under a soft mask: from the records that were chosen with it to their best spots without it.

use std::collections::HashMap;

use super::{FrameScore, PrelimHit, RankedHits, Search};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::sequence::Sequence;
use crate::threads::SearchControl;

pub fn run(
    search: &Search,
    engine: &dyn Engine,
    queries: &[(&Sequence, &SearchControl)],
    standings: &mut [RankedHits],
) -> Result<()> {
    for (&(query, control), RankedHits { hits, .. }) in queries.iter().zip(standings) {
        let (query, subjects) =
            (search.frames.query(query, &search.frames.for_traceback), hits.iter().map(|hit| hit.best.segment.subject));
        let spots: HashMap<u32, Vec<FrameScore>> =
            match search.spots(engine, &query, subjects.collect(), |_, _| 0, control) {
                // Other queries may share the pass.
                Err(_) if control.check().is_err() => continue,
                spots => spots?,
            };
        for hit in &mut *hits {
            let best =
                spots.get(&hit.best.segment.subject).and_then(|spots| spots.iter().min_by_key(|spot| spot.order()));
            (hit.masked_score, hit.best) = (Some(hit.best.score), *best.ok_or_else(Error::internal)?);
        }
        hits.sort_unstable_by_key(PrelimHit::output_key);
    }
    Ok(())
}
