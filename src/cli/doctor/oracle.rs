//! The check of `swoop doctor` that shares no code with swoop: an engine's scores against those of the `bio` crate.
//!
//! The self-test relies on swoop's own reference recurrence and matrices, so it would miss a fault in either.

use bio::alignment::pairwise::Aligner;
use swoop_core::internal::database::Database;
use swoop_core::internal::engine::{Engine, ScanContext, ScanPrecision, ScanTask, SubjectList};
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::scoring::{ScoringChoice, ScoringScheme};
use swoop_core::internal::sequence::{Alphabet, code, decode};
use swoop_core::internal::threads::SearchControl;

const AMINO_ACIDS: &[u8] = b"ACDEFGHIKLMNPQRSTVWY";

/// Scores a query under BLOSUM62 against unrelated proteins, and against copies with substitutions and gaps.
pub fn check_against_bio(engine: &dyn Engine) -> Result<()> {
    let rng = &mut fastrand::Rng::with_seed(4);
    let query = random_protein(rng, 120);
    let mut subjects = Vec::new();
    for index in 0..8 {
        let replaced = 10 * index..10 * index + 1 + index % 3 * 6;
        let replacement = random_protein(rng, 1 + index % 2 * 9);
        subjects.push([&query[..replaced.start], &replacement, &query[replaced.end..]].concat());
        subjects.push(random_protein(rng, 20 + 15 * index));
    }
    let database = Database::from_residues(Alphabet::Protein, &subjects)?;
    let scheme = ScoringScheme::new(&ScoringChoice::default(), Alphabet::Protein)?;
    let profile = scheme.matrix.query_profile(&query);
    let context =
        ScanContext { sequences: database.sequences(), gaps: scheme.gaps, control: &SearchControl::default() };
    let all = SubjectList::Range(0..database.subject_count());
    let task = ScanTask { query: profile.as_slice(), subjects: all, min_score: 0, precision: ScanPrecision::Exact };
    let scores = Vec::from_iter(engine.scan(context, &[task])?.concat().iter().map(|scored| scored.score as i32));

    // In `bio`, the opening penalty includes a gap's first letter.
    let mut aligner = Aligner::new(-scheme.gaps.first_letter(), -scheme.gaps.extend, bio::scores::blosum62);
    let query = decode(&query);
    let expected = (0..database.subject_count()).map(|subject| {
        Ok(aligner.local(query.as_bytes(), decode(context.sequences.residues(subject)?).as_bytes()).score)
    });
    if scores != expected.collect::<Result<Vec<_>>>()? {
        return Err(Error::unavailable(format!(
            "the scores of {} differ from those of the bio crate",
            engine.describe()
        )));
    }
    Ok(())
}

fn random_protein(rng: &mut fastrand::Rng, length: usize) -> Vec<u8> {
    (0..length).map(|_| code(AMINO_ACIDS[rng.usize(..AMINO_ACIDS.len())])).collect()
}
