//! The last step of ranking under a soft mask: hits that were chosen with the mask are scored again without it.

use super::RankedHits;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::results::RankableHit;
use crate::search::Search;
use crate::sequence::Query;
use crate::threads::SearchControl;

pub fn rescore_unmasked(
    search: &Search,
    engine: &dyn Engine,
    queries: &[(&Query, &SearchControl)],
    ranked: &mut [RankedHits],
) -> Result<()> {
    for (&(query, control), RankedHits { hits, .. }) in queries.iter().zip(ranked) {
        let query = search.prepare(query, &search.frames.for_traceback);
        let subjects = hits.iter().map(|hit| hit.best.segment.subject).collect();
        let by_subject = match search.frame_scores(engine, &query, subjects, |_, _| 0, control) {
            // A cancelled query must not fail the others of its pass.
            Err(_) if control.check().is_err() => continue,
            result => result?,
        };
        for hit in &mut *hits {
            let scores = by_subject.get(&hit.best.segment.subject).into_iter().flatten();
            hit.masked_score = Some(hit.best.score);
            hit.best = *scores.min_by_key(|score| score.sort_key()).ok_or_else(Error::internal)?;
        }
        hits.sort_unstable_by_key(RankableHit::output_key);
    }
    Ok(())
}
