//! Gotoh's recurrences, written plainly. The tests and the engines' self-test check every fast kernel against them.
//!
//! ```text
//! E[i][j] = max(E[i][j-1], H[i][j-1] - open) - extend        a gap in the query
//! F[i][j] = max(F[i-1][j], H[i-1][j] - open) - extend        a gap in the subject
//! H[i][j] = max(0, H[i-1][j-1] + s(i, subject[j]), E[i][j], F[i][j])
//! ```

use swoop_simd::{GapCosts, ProfileSlice};

/// The highest H in each row.
pub fn row_scores(query: ProfileSlice, GapCosts { open, extend }: GapCosts, subject: &[u8]) -> Vec<u32> {
    let mut above = vec![(0, -open); subject.len()];
    let row_score = |row: usize| {
        let (mut diagonal, mut h, mut e, mut best) = (0, 0, -open, 0);
        for (&b, (h_above, f)) in subject.iter().zip(&mut above) {
            e = e.max(h - open) - extend;
            *f = (*f).max(*h_above - open) - extend;
            h = (diagonal + query.score(row, b)).max(e).max(*f).max(0);
            diagonal = std::mem::replace(h_above, h);
            best = best.max(h);
        }
        best as u32
    };
    (0..query.len()).map(row_score).collect()
}

#[cfg(test)]
pub fn score(scheme: &crate::scoring::ScoringScheme, query: &[u8], subject: &[u8]) -> u32 {
    row_scores(scheme.matrix.query_profile(query).as_slice(), scheme.gaps, subject).into_iter().max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use bio::alignment::pairwise::Aligner;

    use super::*;
    use crate::scoring::ScoreMatrix;
    use crate::sequence::Alphabet;
    use crate::testing::{CaseGenerator, encode};

    #[test]
    fn the_gpu_papers_example_gives_its_row_scores() {
        let profile = ScoreMatrix::uniform(2, -1, Alphabet::Dna).unwrap().query_profile(&encode("GTCTAC"));
        assert_eq!(
            row_scores(profile.as_slice(), GapCosts { open: 0, extend: 1 }, &encode("TCTCGAT")),
            [2, 3, 4, 6, 6, 7]
        );
    }

    #[test]
    fn scores_match_bio() {
        let mut cases = CaseGenerator::new(2);
        for trial in 0..2000 {
            let scheme = cases.scheme();
            let query = cases.sequence(1 + trial % 70);
            let subject = cases.subject(&query, 1 + trial % 83);
            let mut oracle =
                Aligner::new(-scheme.gaps.first_letter(), -scheme.gaps.extend, |a, b| scheme.matrix.score(a, b));
            assert_eq!(score(&scheme, &query, &subject) as i32, oracle.local(&query, &subject).score, "trial {trial}");
        }
    }
}
