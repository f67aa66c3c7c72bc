//! The end of traceback, for `search` and `align`: turns the alignment paths of a query and a subject into a hit's
//! HSPs, with their frames, E-values and bit scores.

use super::hit::{Hit, Hsp};
use crate::error::Result;
use crate::pair::{AlignInput, Aligner, AlignmentPath, FoundHsps, HspFinder};
use crate::scoring::{ScoreMatrix, Significance};
use crate::sequence::Alphabet;

/// The E-value threshold for secondary HSPs if `--evalue` is not given.
const SECONDARY_EVALUE: f64 = 10.0;

/// The scoring, thresholds and limits with which the HSPs of one query are made.
pub struct HspBuilder<'a> {
    pub matrix: &'a ScoreMatrix,
    /// The alphabet of the aligned letters, after any translation.
    pub alphabet: Alphabet,
    pub significance: Significance,
    pub min_score: u32,
    pub max_hsps: usize,
    pub split_drop: Option<u32>,
    /// Whether HSPs get their alignments, or only their scores.
    pub keeps_alignments: bool,
}

impl HspBuilder<'_> {
    /// The lowest score that a secondary HSP may have, for a query of `rows` letters and a subject of any of the
    /// lengths in `columns`.
    pub fn secondary_min_score(&self, rows: usize, columns: impl Iterator<Item = usize>) -> u32 {
        let scores = self.min_score.clamp(1, i32::MAX as u32)..i32::MAX as u32;
        let Significance { statistics, space, max_evalue } = self.significance;
        let max_evalue = max_evalue.unwrap_or(SECONDARY_EVALUE);
        statistics.map_or(scores.start, |statistics| {
            statistics.min_score_for_evalue(scores, max_evalue, rows, columns, space)
        })
    }

    pub fn build_hsp(&self, input: &AlignInput, score: i32, path: Option<&AlignmentPath>) -> Hsp {
        let frame_pair = input.frame_pair;
        let (rows, columns) = (input.profile.len(), input.subject.len());
        Hsp {
            score,
            strand: (self.alphabet == Alphabet::Dna || frame_pair.subject.phase.is_some())
                .then_some(frame_pair.subject.strand),
            frames: [frame_pair.query.number(), frame_pair.subject.number()],
            evalue: self.significance.evalue(score as u32, rows, columns),
            bits: self.significance.statistics.map(|statistics| statistics.bit_score(score as u32)),
            alignment: path
                .filter(|_| self.keeps_alignments)
                .map(|path| input.alignment(path, self.matrix, self.alphabet)),
        }
    }

    /// A hit with all its HSPs, and the index in `inputs` of the best HSP. `find` runs the [`HspFinder`] on the regions
    /// that the caller wants searched. The caller also fills in the hit's record, title and length.
    pub fn build_hit(
        &self,
        aligner: &Aligner,
        inputs: &[AlignInput],
        find: impl FnOnce(HspFinder) -> Result<FoundHsps>,
    ) -> Result<(Hit, usize)> {
        let min_score = |input: &AlignInput| {
            self.secondary_min_score(input.profile.len(), [input.subject.len()].into_iter()) as i32
        };
        let min_scores = &Vec::from_iter(inputs.iter().map(min_score));
        let found =
            find(HspFinder { aligner, inputs, min_scores, max_hsps: self.max_hsps, split_drop: self.split_drop })?;
        let mut hsps = found.paths.iter().map(|(input, path)| self.build_hsp(&inputs[*input], path.score, Some(path)));
        let hit = Hit {
            best: hsps.next().unwrap_or_default(),
            secondary: hsps.collect(),
            hsps_truncated: found.is_truncated,
            ranking_score: self.split_drop.map(|_| found.optimum),
            ..Hit::default()
        };
        Ok((hit, found.paths.first().map_or(0, |&(input, _)| input)))
    }
}
