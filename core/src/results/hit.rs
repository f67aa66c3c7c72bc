//! A record and its alignments with a query.

use std::cmp::Reverse;

use super::Ranked;
use crate::pair::Alignment;
use crate::sequence::{BlastMeta, Defline, Strand, id_of};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hit {
    pub record: u32,
    pub title: String,
    pub length: u32,
    pub best: Hsp,
    /// Best first.
    pub secondary: Vec<Hsp>,
    /// Whether the search for further alignments stopped at its limit.
    pub hsps_truncated: bool,
    /// If alignments were split or a mask was soft, the score that the record was chosen by.
    pub ranking_score: Option<i32>,
    /// In the edit mode.
    pub edit_distance: Option<u32>,
    /// For the frames of the best alignment.
    pub row_scores: Vec<u32>,
    pub blast_meta: Option<BlastMeta>,
    /// If names were asked for: those of its taxa that have some, in order of id.
    pub taxa: Vec<Taxon>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Taxon {
    pub id: u32,
    /// The scientific name, the common one, BLAST's for its group, and its kingdom. One that is not known is empty.
    pub names: [String; 4],
}

/// One alignment with its score: what BLAST calls a high-scoring pair.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hsp {
    pub score: i32,
    /// The subject's, if it is DNA.
    pub strand: Option<Strand>,
    /// BLAST's numbers for the frames of the query and the subject, with 0 for one that is not translated.
    pub frames: [i8; 2],
    /// If the scoring has statistics.
    pub evalue: Option<f64>,
    pub bits: Option<f64>,
    /// If it was asked for.
    pub alignment: Option<Alignment>,
}

impl Hit {
    pub fn id(&self) -> &str {
        id_of(&self.title)
    }

    pub fn deflines(&self) -> impl Iterator<Item = Defline<'_>> + Clone {
        Defline::split_header(&self.title, self.blast_meta.as_ref())
    }

    pub fn hsps(&self) -> impl Iterator<Item = &Hsp> {
        std::iter::once(&self.best).chain(&self.secondary)
    }
}

impl Ranked for Hit {
    fn ranking_key(&self) -> (Reverse<i32>, u32) {
        (Reverse(self.ranking_score.unwrap_or(self.best.score)), self.record)
    }

    #[inline]
    fn output_key(&self) -> (Reverse<i32>, u32) {
        (Reverse(self.best.score), self.record)
    }
}

impl Hsp {
    pub fn is_translated(&self) -> bool {
        self.frames != [0, 0]
    }
}
