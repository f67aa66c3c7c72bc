//! Hits and HSPs as they are reported, after traceback.

use std::cmp::Reverse;

use super::RankableHit;
use crate::pair::Alignment;
use crate::sequence::{BlastRecordMeta, Defline, Strand, id_of};

/// A record that is reported for a query, with its HSPs.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hit {
    /// The record's number in input order, from 0.
    pub record: u32,
    /// The record's whole header, which may join several deflines.
    pub title: String,
    /// The length of the record's sequence.
    pub length: u32,
    pub best: Hsp,
    /// The HSPs after the best, in order of falling score.
    pub secondary: Vec<Hsp>,
    /// Whether the search for secondary HSPs stopped at its limit, so that weaker ones may be missing.
    pub hsps_truncated: bool,
    /// The score that the hit was ranked by, if that may differ from the score of `best`: with `--split-drop` or a soft
    /// mask.
    pub ranking_score: Option<i32>,
    /// Set only by `align --mode edit`.
    pub edit_distance: Option<u32>,
    /// If asked for, the highest score in each row of the alignment matrix, in the frame pair of the best HSP.
    pub row_scores: Vec<u32>,
    pub blast_meta: Option<BlastRecordMeta>,
    /// If taxon names were asked for, the record's taxa that have names, in order of id.
    pub taxa: Vec<NamedTaxon>,
}

/// An NCBI taxon id with its names.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct NamedTaxon {
    pub id: u32,
    /// The scientific name, the common name, the BLAST name (of its group) and the kingdom. An unknown name is empty.
    pub names: [String; 4],
}

/// One alignment with its score: what BLAST calls a high-scoring pair.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hsp {
    pub score: i32,
    /// The subject's strand, if the subject is DNA.
    pub strand: Option<Strand>,
    /// The frames of the query and the subject, numbered as in BLAST. A sequence that is not translated has 0.
    pub frames: [i8; 2],
    /// `None` if the scoring scheme has no statistics.
    pub evalue: Option<f64>,
    /// The bit score. `None` if the scoring scheme has no statistics.
    pub bits: Option<f64>,
    /// `None` unless alignments were asked for.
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

impl RankableHit for Hit {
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
