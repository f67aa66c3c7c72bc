//! Compares an engine with the reference recurrence, and times it, on made-up sequences. The CUDA engine checks each
//! GPU before using it, and `swoop doctor` runs the full check and the timing.

use std::time::Instant;

use swoop_simd::QueryProfile;

use super::{Engine, ScanContext, ScanPrecision, ScanTask, ScoredSegment, StripWidth, SubjectList, can_screen_bundles};
use crate::database::Database;
use crate::error::{Error, Result};
use crate::pair::reference;
use crate::scoring::{ScoringChoice, ScoringScheme};
use crate::sequence::{Alphabet, code};
use crate::threads::SearchControl;

fn random_protein(rng: &mut fastrand::Rng, length: usize) -> Vec<u8> {
    let letters = b"AAACDDEEEFFGGGHIIKKLLLLMNNPPQQRRSSSTTVVVWY";
    (0..length).map(|_| code(letters[rng.usize(..letters.len())])).collect()
}

/// A quick check of scores, bounds and row scores, with gaps in both sequences and scores from a few points to past 8
/// and 11 bits.
pub fn check(engine: &dyn Engine) -> Result<()> {
    let rng = &mut fastrand::Rng::with_seed(1);
    let query = [random_protein(rng, 90), vec![code(b'W'); 180]].concat();
    let mut sequences = [1, 3, 4, 17, 33, 40].map(|length| random_protein(rng, length)).to_vec();
    sequences.push([&query[5..30], &query[37..60], &random_protein(rng, 5), &query[60..80]].concat());
    sequences.push(query[60..].to_vec());
    compare_with_reference(engine, &query, &sequences, false)
}

/// [`check`], and then queries that reach every kernel of every engine, against enough subjects to fill
/// a vector or a GPU's thread block.
pub fn check_fully(engine: &dyn Engine) -> Result<()> {
    check(engine)?;
    let rng = &mut fastrand::Rng::with_seed(3);
    for length in
        [14, 22, 30, 38, 46, 60, 78, 94, 110, 118, 126, 140, 155, 170, 190, 205, 220, 235, 250, 380, 510, 1100]
    {
        let query = random_protein(rng, length);
        let fragment_length = length.min(24);
        let mut homolog = |index: usize| {
            [
                random_protein(rng, index % 7),
                query[index * (length - fragment_length) / 69..][..fragment_length].to_vec(),
                random_protein(rng, 3),
            ]
            .concat()
        };
        let mut sequences = Vec::from_iter((1..70).map(&mut homolog));
        // Near copies, which share a bundle.
        let family = [&query[length - fragment_length..], &random_protein(rng, 40)].concat();
        sequences.extend((0..3).map(|changed| [&family[..changed], &[code(b'X')], &family[changed + 1..]].concat()));
        compare_with_reference(engine, &query, &sequences, length % 4 == 0)?;
    }
    Ok(())
}

fn compare_with_reference(engine: &dyn Engine, query: &[u8], sequences: &[Vec<u8>], by_position: bool) -> Result<()> {
    let database = &Database::from_residues(Alphabet::Protein, sequences)?;
    let scheme = &ScoringScheme::new(&ScoringChoice::default(), Alphabet::Protein)?;
    let context =
        ScanContext { sequences: database.sequences(), gaps: scheme.gaps, control: &SearchControl::default() };
    // Rows that differ by position, as a PSSM's do, test the kernels' path for profiles with many unique rows.
    let row = |(position, &letter): (usize, &u8)| {
        std::array::from_fn(|other| {
            (scheme.matrix.score(letter, other as u8) + (position >> (other % 9) & 1) as i32) as i8
        })
    };
    let pssm = QueryProfile::from_rows(query.iter().enumerate().map(row)).filter(|_| by_position);
    let profile = pssm.unwrap_or_else(|| scheme.matrix.query_profile(query));

    let query = profile.as_slice();
    let all = 0..database.subject_count();
    let rows = |subject| Ok(reference::row_scores(query, scheme.gaps, context.sequences.residues(subject)?));
    let rows: Vec<_> = all.clone().map(rows).collect::<Result<_>>()?;
    let scores: Vec<_> = all
        .clone()
        .zip(&rows)
        .map(|(subject, rows)| ScoredSegment {
            segment: context.sequences.whole_segment(subject),
            score: rows.iter().copied().fold(0, u32::max),
        })
        .collect();
    // A GPU has other kernels for a list than for a range.
    let list = SubjectList::List(scores.iter().map(|scored| scored.segment).collect());
    let bound = ScanPrecision::Bound { slack: 0, strip_width: StripWidth::Narrow };
    let tasks = [SubjectList::Range(all.clone()), list].map(|subjects| {
        [ScanPrecision::Exact, bound].map(|precision| ScanTask {
            query,
            subjects: subjects.clone(),
            min_score: 0,
            precision,
        })
    });
    let holds = |found: &[Vec<ScoredSegment>]| {
        let bounds_hold = found[1].iter().zip(&scores).all(|(bound, exact)| bound >= exact);
        found[0] == scores && found[1].len() == scores.len() && bounds_hold
    };
    let mut bundles_hold = true;
    if let Some(bundles) = database.bundles().filter(|_| engine.supports_bundles() && can_screen_bundles(query)) {
        let recoded = query.for_letter_sets(bundles.letter_sets);
        let subjects = SubjectList::Range(0..bundles.sequences.count());
        let task = ScanTask { query: recoded.as_slice(), subjects, min_score: 0, precision: bound };
        let bounds = engine.scan(ScanContext { sequences: bundles.sequences, ..context }, &[task])?.concat();
        let holds = |ScoredSegment { segment, score }: &ScoredSegment| {
            bundles.members(segment.subject).iter().all(|member| scores[member.sequence as usize].score <= *score)
        };
        bundles_hold = bounds.len() == bundles.sequences.count() as usize && bounds.iter().all(holds);
    }
    let scans_hold = engine.scan(context, tasks.as_flattened())?.chunks(2).all(holds);
    if !scans_hold || !bundles_hold || engine.row_scores(context, query, &[2, 6])? != [&rows[2][..], &rows[6]] {
        return Err(Error::unavailable(format!(
            "{} failed the self-test: its scores differ from the reference",
            engine.describe()
        )));
    }
    Ok(())
}

/// Billions of cells a second for exact scores, on ever larger problems until one takes a quarter of a second.
pub fn measure_gcups(engine: &dyn Engine) -> Result<f64> {
    let rng = &mut fastrand::Rng::with_seed(2);
    let scheme = &ScoringScheme::new(&ScoringChoice::default(), Alphabet::Protein)?;
    let profile = scheme.matrix.query_profile(&random_protein(rng, 512));
    let query = profile.as_slice();
    let (mut subjects, mut queries) = (16, 1);
    loop {
        let sequences: Vec<_> = (0..subjects).map(|_| random_protein(rng, 384)).collect();
        let database = &Database::from_residues(Alphabet::Protein, &sequences)?;
        let context =
            ScanContext { sequences: database.sequences(), gaps: scheme.gaps, control: &SearchControl::default() };
        let tasks = vec![
            ScanTask {
                query,
                subjects: SubjectList::Range(0..database.subject_count()),
                min_score: 100,
                precision: ScanPrecision::Exact
            };
            queries
        ];
        let start = Instant::now();
        engine.scan(context, &tasks)?;
        let seconds = start.elapsed().as_secs_f64();
        if seconds > 0.25 {
            return Ok((queries * query.len()) as f64 * database.summary().subject_residues as f64 / seconds / 1e9);
        }
        if subjects < 1 << 16 { subjects *= 4 } else { queries *= 4 }
    }
}
