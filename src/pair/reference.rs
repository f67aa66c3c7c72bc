//! Gotoh's recurrences, written plainly. Every fast kernel is checked against them.
//!
//! ```text
//! E[i][j] = max(E[i][j-1], H[i][j-1] - open) - extend        a gap in the query
//! F[i][j] = max(F[i-1][j], H[i-1][j] - open) - extend        a gap in the subject
//! H[i][j] = max(0, H[i-1][j-1] + s(i, subject[j]), E[i][j], F[i][j])
//! ```

use swoop_simd::{Gaps, Rows};

/// The highest H in each row.
pub fn row_scores(query: Rows, Gaps { open, extend }: Gaps, subject: &[u8]) -> Vec<u32> {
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
pub fn score(scheme: &crate::scoring::Scheme, query: &[u8], subject: &[u8]) -> u32 {
    row_scores(scheme.matrix.table(query).rows(), scheme.gaps, subject).into_iter().max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use bio::alignment::pairwise::Aligner;

    use super::*;
    use crate::scoring::Matrix;
    use crate::sequence::Alphabet;
    use crate::testing::{Cases, encode};

    #[test]
    fn the_gpu_papers_example_gives_its_row_scores() {
        let table = Matrix::uniform(2, -1, Alphabet::Dna).unwrap().table(&encode("GTCTAC"));
        assert_eq!(row_scores(table.rows(), Gaps { open: 0, extend: 1 }, &encode("TCTCGAT")), [2, 3, 4, 6, 6, 7]);
    }

    #[test]
    fn scores_match_bio() {
        let mut cases = Cases::new(2);
        for round in 0..2000 {
            let scheme = cases.scheme();
            let query = cases.sequence(1 + round % 70);
            let subject = cases.subject(&query, 1 + round % 83);
            let mut oracle = Aligner::new(-scheme.gaps.first(), -scheme.gaps.extend, |a, b| scheme.matrix.score(a, b));
            assert_eq!(score(&scheme, &query, &subject) as i32, oracle.local(&query, &subject).score, "round {round}");
        }
    }
}
