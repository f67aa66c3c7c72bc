//! A query as ranking and traceback read it: a profile for each strand or frame, and the statistics of its scores.

mod frames;

use swoop_simd::{ProfileSlice, QueryProfile};

pub use frames::{FramePlan, dna_reason, mask_in_frame};

use super::Search;
use crate::error::Result;
use crate::options::SearchOptions;
use crate::pair::AlignInput;
use crate::profile::ProfileBuilder;
use crate::results::HspBuilder;
use crate::scoring::Significance;
use crate::sequence::{Frame, FramePair, Query};

/// A query in one strand or frame, with its profile. BLAST calls this a context too.
pub struct QueryContext {
    pub frame: Frame,
    /// The query's letters in that frame, one for each row of the profile.
    pub letters: Vec<u8>,
    pub profile: QueryProfile,
}

/// A query with a profile for each of its strands or frames.
pub struct PreparedQuery {
    /// The length of the query as it was given, before any translation.
    pub length: usize,
    /// No context is empty, so a query that is too short for a codon has none.
    pub contexts: Vec<QueryContext>,
    /// The E-values of this query's scores. Ranking and traceback take them from here.
    pub significance: Significance,
}

impl PreparedQuery {
    pub fn context(&self, frame: Frame) -> Option<&QueryContext> {
        self.contexts.iter().find(|context| context.frame == frame)
    }

    /// The profile that an engine gets for a frame pair. A DNA subject's minus strand is not stored, so the engine
    /// reads the plus strand against the query's minus strand, which has the same best scores.
    pub fn scan_profile(&self, frame_pair: FramePair) -> Option<ProfileSlice<'_>> {
        let frame = if frame_pair.subject == Frame::REVERSE { Frame::REVERSE } else { frame_pair.query };
        self.context(frame).map(|context| context.profile.as_slice())
    }
}

impl Search {
    /// `builder` is the frame plan's builder for ranking, or that for traceback.
    pub(super) fn prepare(&self, query: &Query, builder: &ProfileBuilder) -> PreparedQuery {
        let contexts = self.frames.contexts(query, builder);
        PreparedQuery { length: query.residues.len(), contexts, significance: self.significance }
    }

    /// A query and a subject in one frame pair, ready to align. Gives `None` if either has no letters in its frame.
    pub(super) fn align_input<'a>(
        &'a self,
        query: &'a PreparedQuery,
        frame_pair: FramePair,
        subject: u32,
    ) -> Result<Option<AlignInput<'a>>> {
        let letters = self.sequences(frame_pair.subject).residues(subject)?;
        let context = query.context(frame_pair.query).filter(|_| !letters.is_empty());
        Ok(context.map(|context| AlignInput {
            frame_pair,
            profile: context.profile.as_slice(),
            query: &context.letters,
            subject: letters,
            lengths: [query.length, self.database.length(subject)],
        }))
    }

    pub(super) fn hsp_builder(&self, query: &PreparedQuery) -> HspBuilder<'_> {
        let SearchOptions { min_score, max_hsps, split_drop, alignments, .. } = self.options;
        HspBuilder {
            matrix: &self.scheme.matrix,
            alphabet: self.alphabet,
            significance: query.significance,
            min_score,
            max_hsps: max_hsps.get(),
            split_drop,
            keeps_alignments: alignments,
        }
    }
}
