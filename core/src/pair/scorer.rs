//! Local scores and row scores of one pair, without traceback. The CPU engine uses them for subjects that share no
//! vector, and for row scores.

use swoop_simd::tile::{EdgeCell, Tile, TileOutputMode};
use swoop_simd::{GapCosts, ProfileSlice, SimdLevel, VectorScratch};

use super::TILE_SIDE;
use crate::error::Result;
use crate::threads::SearchControl;

/// Scores one pair with the tile kernel, on the calling thread.
pub struct PairScorer<'a> {
    pub level: SimdLevel,
    pub gaps: GapCosts,
    pub control: &'a SearchControl,
}

impl PairScorer<'_> {
    pub fn score(&self, query: ProfileSlice, subject: &[u8], scratch: &mut VectorScratch) -> Result<u32> {
        self.fill(query, subject, None, scratch)
    }

    /// The highest H in each row.
    pub fn row_scores(&self, query: ProfileSlice, subject: &[u8], scratch: &mut VectorScratch) -> Result<Vec<u32>> {
        let mut rows = vec![0; query.len()];
        self.fill(query, subject, Some(&mut rows), scratch)?;
        Ok(bytemuck::cast_vec(rows))
    }

    /// Goes down one column of tiles after another, so memory grows with the query and not the subject.
    fn fill(
        &self,
        query: ProfileSlice,
        subject: &[u8],
        mut rows: Option<&mut [i32]>,
        scratch: &mut VectorScratch,
    ) -> Result<u32> {
        let border = EdgeCell { h: 0, gap: -self.gaps.open };
        let mut lefts = vec![border; query.len()];
        let mut best = 0;
        for subject in subject.chunks(TILE_SIDE) {
            let mut top = vec![border; subject.len()];
            let mut corner = 0;
            for (band, left) in lefts.chunks_mut(TILE_SIDE).enumerate() {
                let query = query.slice(band * TILE_SIDE..band * TILE_SIDE + left.len());
                self.control.check()?;
                let next_corner = left[left.len() - 1].h;
                let output = rows.as_mut().map_or(TileOutputMode::Best, |rows| {
                    TileOutputMode::RowBests(&mut rows[band * TILE_SIDE..][..query.len()])
                });
                let gaps = self.gaps;
                let top = &mut top;
                let tile =
                    Tile { gaps, local: true, query, subject, forbidden: &[], corner, top, left, output, scratch };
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
    use crate::testing::CaseGenerator;

    #[test]
    fn every_level_matches_the_reference_around_lane_and_tile_edges() {
        let mut cases = CaseGenerator::new(1);
        let lengths = [1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 65, 500, 1023, 1024, 1025, 2049];
        for trial in 0..150 {
            let scheme = cases.scheme();
            let query = cases.sequence(lengths[trial % lengths.len()]);
            let length = cases.pick(&lengths);
            let subject = cases.subject(&query, length);
            let profile = cases.profile(&scheme, &query);
            let query = profile.as_slice();
            let gaps = scheme.gaps;
            let want = reference::row_scores(query, gaps, &subject);
            for level in SimdLevel::available() {
                let scorer = PairScorer { level, gaps, control: &SearchControl::default() };
                let scratch = &mut VectorScratch::default();
                assert_eq!(scorer.row_scores(query, &subject, scratch).unwrap(), want, "trial {trial} on {level}");
                assert_eq!(scorer.score(query, &subject, scratch).ok(), want.iter().copied().max());
            }
        }
    }
}
