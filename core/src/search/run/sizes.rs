//! How many queries share a pass and how many hits make a result chunk, and the memory that follows from those.

use super::executor::PrelimChunk;
use crate::engine::GpuCapacity;
use crate::results::{CHUNK_BYTES, Hit};
use crate::search::{PrelimHit, Search};
use crate::sequence::Query;

/// The query contexts that share a pass over one sequence set, on the CPU or for each GPU.
const PASS_CONTEXTS: usize = 32;
/// The most hits that the queries of a pass may hold together.
const PASS_HITS: usize = 1 << 20;
/// Short queries fill a pass with up to this many contexts, as long as they have at most this many letters in all.
const SHORT_PASS_CONTEXTS: usize = 256;
const SHORT_PASS_LETTERS: usize = 4096;
/// The same two limits under `--require-word`, where one look through a subject serves any number of queries.
const WORD_PASS_CONTEXTS: usize = 8192;
const WORD_PASS_LETTERS: usize = 1 << 20;
/// The most HSPs that a hit is assumed to have when chunks are sized.
const ASSUMED_HSPS: usize = 16;
/// Chunks with few hits are traced back together, up to this many hits, so that every thread has some.
const TRACEBACK_HITS: usize = 512;

impl Search {
    /// How many queries of any length may share a pass.
    pub fn pass_size(&self, gpus: Option<GpuCapacity>) -> usize {
        self.queries_for(PASS_CONTEXTS * gpus.map_or(1, |gpus| gpus.count))
    }

    /// How many of these queries, from the first, share the next pass.
    pub(super) fn next_pass_size(&self, queries: &[Query], gpus: Option<GpuCapacity>) -> usize {
        let (min_queries, max_contexts, max_letters) = match self.options.require_word {
            Some(_) => (1, WORD_PASS_CONTEXTS, WORD_PASS_LETTERS),
            None => (self.pass_size(gpus), SHORT_PASS_CONTEXTS, SHORT_PASS_LETTERS),
        };
        let mut letters = 0;
        let fits = |query: &&Query| {
            letters += query.residues.len();
            letters <= max_letters
        };
        let fitting = queries.iter().take(self.queries_for(max_contexts)).take_while(fits).count();
        fitting.max(min_queries).min(queries.len())
    }

    /// How many queries have so many contexts for each sequence set, within [`PASS_HITS`].
    fn queries_for(&self, contexts: usize) -> usize {
        let pairs = self.frames.pairs.len();
        (PASS_HITS / self.max_hits_in_any_round() / pairs).min(contexts * self.frames.set_count() / pairs).max(1)
    }

    fn max_hits_in_any_round(&self) -> usize {
        self.earlier_rounds.as_ref().map_or(0, |earlier| earlier.search.max_hits()).max(self.max_hits())
    }

    /// About the memory that a search of these queries takes, beyond the queries themselves and what the engine needs.
    pub fn result_bytes(&self, queries: &[Query]) -> usize {
        let hits = self.max_hits_in_any_round();
        let pass_size = self.next_pass_size(queries, None);
        let hit_lists = 2 * pass_size * hits * size_of::<PrelimHit>();

        let lengths = queries.iter().map(|query| query.residues.len());
        let longest = lengths.clone().max().unwrap_or(0);
        let rows = (longest * pass_size).min(lengths.sum()) * self.frames.pairs.len();
        // A PSSM has a row of scores of its own for each position, in several layouts.
        let has_pssm = self.earlier_rounds.is_some() || queries.iter().any(|query| query.pssm.is_some());
        let profiles = rows * if has_pssm { 256 } else { 8 };

        // One chunk is being traced back, one waits, and one is being sent in another form.
        let chunks = queries.len().saturating_mul(hits).saturating_mul(1000 + 8 * longest).min(4 * CHUNK_BYTES);
        let filter = self.filter.as_ref().map_or(0, |filter| {
            self.database.summary().records as usize + 12 * filter.subjects(&self.all_subjects()).len()
        });
        hit_lists + profiles + chunks + filter
    }

    /// About the memory that a hit takes after traceback.
    fn hit_bytes(&self, query: &Query, hit: &PrelimHit) -> usize {
        let alignments = usize::from(self.options.alignments) * self.options.max_hsps.get().min(ASSUMED_HSPS);
        let (rows, columns) = (query.residues.len(), self.database.length(hit.best.segment.subject));
        let positions = rows * usize::from(self.options.row_scores) + rows.min(columns) * alignments;
        size_of::<Hit>() + 4 * positions + self.database.title_length(hit.record)
    }

    /// Divides a query's hits among result chunks. There is at least one chunk, even without hits.
    pub(in crate::search) fn split_into_chunks<'a>(
        &self,
        query: &Query,
        mut hits: &'a [PrelimHit],
    ) -> Vec<&'a [PrelimHit]> {
        let mut chunks = Vec::new();
        while chunks.is_empty() || !hits.is_empty() {
            let mut bytes = 0;
            let fits = |hit: &&PrelimHit| {
                let before = bytes;
                bytes += self.hit_bytes(query, hit);
                before < CHUNK_BYTES
            };
            let (chunk, rest) = hits.split_at(hits.iter().take_while(fits).count());
            chunks.push(chunk);
            hits = rest;
        }
        chunks
    }

    /// How many of these chunks, from the first, are traced back together.
    pub(super) fn next_traceback_size(&self, chunks: &[PrelimChunk]) -> usize {
        let (mut count, mut bytes) = (0, 0);
        let fits = |(query, hits): &&PrelimChunk| {
            count += hits.len();
            bytes += hits.iter().take(TRACEBACK_HITS).map(|hit| self.hit_bytes(query, hit)).sum::<usize>();
            count <= TRACEBACK_HITS && bytes <= CHUNK_BYTES
        };
        chunks.iter().take_while(fits).count().max(1)
    }
}
