//! Scores and row scores of one pair, on one thread.

use swoop_simd::tile::{Edge, Keep, Tile};
use swoop_simd::{Buffer, Gaps, Level, Rows};

use super::TILE;
use crate::error::Result;
use crate::threads::Control;

pub struct PairScorer<'a> {
    pub level: Level,
    pub gaps: Gaps,
    pub control: &'a Control,
}

impl PairScorer<'_> {
    pub fn score(&self, query: Rows, subject: &[u8], scratch: &mut Buffer) -> Result<u32> {
        self.fill(query, subject, None, scratch)
    }

    /// The highest H in each row.
    pub fn row_scores(&self, query: Rows, subject: &[u8], scratch: &mut Buffer) -> Result<Vec<u32>> {
        let mut rows = vec![0; query.len()];
        self.fill(query, subject, Some(&mut rows), scratch)?;
        Ok(bytemuck::cast_vec(rows))
    }

    /// Goes down one column of tiles after another, so memory follows the query and not the subject.
    fn fill(&self, query: Rows, subject: &[u8], mut rows: Option<&mut [i32]>, scratch: &mut Buffer) -> Result<u32> {
        let border = Edge { h: 0, gap: -self.gaps.open };
        let mut lefts = vec![border; query.len()];
        let mut best = 0;
        for subject in subject.chunks(TILE) {
            let (mut top, mut corner) = (vec![border; subject.len()], 0);
            for (band, left) in lefts.chunks_mut(TILE).enumerate() {
                let query = query.slice(band * TILE..band * TILE + left.len());
                self.control.check()?;
                let next_corner = left[left.len() - 1].h;
                let keep = rows.as_mut().map_or(Keep::Best, |rows| Keep::Rows(&mut rows[band * TILE..][..query.len()]));
                let (gaps, top) = (self.gaps, &mut top);
                let tile = Tile { gaps, local: true, query, subject, barred: &[], corner, top, left, keep, scratch };
                best = best.max(tile.fill(self.level));
                corner = next_corner;
            }
        }
        Ok(best as u32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pair::reference;
    use crate::testing::Cases;

    #[test]
    fn every_level_matches_the_reference_around_lane_and_tile_edges() {
        let mut cases = Cases::new(1);
        let lengths = [1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 65, 500, 1023, 1024, 1025, 2049];
        for round in 0..150 {
            let scheme = cases.scheme();
            let query = cases.sequence(lengths[round % lengths.len()]);
            let length = cases.pick(&lengths);
            let subject = cases.subject(&query, length);
            let table = cases.table(&scheme, &query);
            let (query, gaps) = (table.rows(), scheme.gaps);
            let want = reference::row_scores(query, gaps, &subject);
            for level in Level::available() {
                let scorer = PairScorer { level, gaps, control: &Control::default() };
                let scratch = &mut Buffer::default();
                assert_eq!(scorer.row_scores(query, &subject, scratch).unwrap(), want, "round {round} on {level}");
                assert_eq!(scorer.score(query, &subject, scratch).ok(), want.iter().copied().max());
            }
        }
    }
}
