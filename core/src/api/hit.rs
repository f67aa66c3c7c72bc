//! The public API's hits. They are plain copies of the internal ones, which are free to change.

use crate::sequence::Strand;
use crate::{pair, results};

/// A database record that a query matches.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// The record's position in the database's input, from 0.
    pub record: u64,
    /// The first word of the record's header.
    pub id: String,
    /// The record's whole header.
    pub header: String,
    /// The record's number of letters.
    pub length: u64,
    /// The best HSP.
    pub best: Hsp,
    /// The other HSPs, best first. There are none unless the option `max-hsps` asks for them.
    pub secondary: Vec<Hsp>,
}

/// A high-scoring pair, as BLAST calls it: one alignment of a query with a subject, and its score.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hsp {
    /// The raw score. In the mode `edit` it is the edit distance, negated.
    pub score: i32,
    /// The score in bits. It is `None` if the scoring has no known statistics, or the alignment is not local.
    pub bit_score: Option<f64>,
    /// The E-value. It is `None` whenever the bit score is.
    pub evalue: Option<f64>,
    /// The subject's strand, or `None` if the subject is a protein.
    pub subject_strand: Option<Strand>,
    /// The query's reading frame, from 1 to 3 or from −1 to −3, or 0 if the query is not translated.
    pub query_frame: i8,
    /// The subject's reading frame, in the same way.
    pub subject_frame: i8,
    /// The alignment, unless [`SearchOptions::alignments`](crate::SearchOptions::alignments) has turned it off.
    pub alignment: Option<Alignment>,
}

/// The positions, rows and counts of an alignment.
///
/// Positions are BLAST's. They count from 1 and include both ends, and in DNA they count bases, even if it is
/// translated. On a minus strand the start is higher than the end. If nothing is aligned, they are all 0.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Alignment {
    /// The query's first aligned position.
    pub query_start: u64,
    /// The query's last aligned position.
    pub query_end: u64,
    /// The subject's first aligned position.
    pub subject_start: u64,
    /// The subject's last aligned position.
    pub subject_end: u64,
    /// The query's row, with `-` for a gap.
    pub query: String,
    /// BLAST's middle row: the letter, or `|` in DNA, where the two are equal, and `+` for another positive score.
    pub midline: String,
    /// The subject's row, with `-` for a gap.
    pub subject: String,
    /// The number of columns.
    pub length: u64,
    /// The columns with equal letters.
    pub identities: u64,
    /// The columns with equal letters or a positive score.
    pub positives: u64,
    /// The columns with two unequal letters.
    pub mismatches: u64,
    /// The columns with a gap.
    pub gaps: u64,
    /// The number of gaps, of any length.
    pub gap_opens: u64,
}

impl Hit {
    pub(super) fn new(hit: results::Hit) -> Self {
        Self {
            record: hit.record.into(),
            id: hit.id().to_owned(),
            header: hit.title,
            length: hit.length.into(),
            best: Hsp::new(hit.best),
            secondary: hit.secondary.into_iter().map(Hsp::new).collect(),
        }
    }
}

impl Hsp {
    fn new(hsp: results::Hsp) -> Self {
        Self {
            score: hsp.score,
            bit_score: hsp.bits,
            evalue: hsp.evalue,
            subject_strand: hsp.strand,
            query_frame: hsp.frames[0],
            subject_frame: hsp.frames[1],
            alignment: hsp.alignment.map(Alignment::new),
        }
    }
}

impl Alignment {
    fn new(alignment: pair::Alignment) -> Self {
        let counts = alignment.counts;
        Self {
            query_start: alignment.query_start.into(),
            query_end: alignment.query_end.into(),
            subject_start: alignment.subject_start.into(),
            subject_end: alignment.subject_end.into(),
            query: alignment.query,
            midline: alignment.midline,
            subject: alignment.subject,
            length: counts.length.into(),
            identities: counts.identities.into(),
            positives: counts.positives.into(),
            mismatches: counts.mismatches.into(),
            gaps: counts.gaps.into(),
            gap_opens: counts.gap_opens.into(),
        }
    }
}
