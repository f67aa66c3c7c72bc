//! The last step of a BLAST program: applies the final cuts to each query's filtered hits, and writes the report.

use swoop_core::internal::report::{BlastProgram, QueryInfo, ReportWriter, RoundInfo};
use swoop_core::internal::results::ResultChunk;

use super::super::output::Output;
use super::{BlastFailure, BlastFailureStage, IntoBlastFailure, warn};
use crate::blast::{BlastHitFilter, BlastQuery};

/// The report of a BLAST program, and the output that it goes to.
pub struct BlastPrinter<'a> {
    pub program: BlastProgram,
    pub report: ReportWriter,
    pub output: Output,
    pub hit_filter: &'a BlastHitFilter<'a>,
}

impl BlastPrinter<'_> {
    /// Writes all of one query's results, or under psiblast those of one round.
    pub fn print(
        &mut self,
        query: &BlastQuery,
        results: ResultChunk,
        round: Option<RoundInfo>,
    ) -> Result<(), BlastFailure> {
        let &BlastQuery { ref sequence, full_length, number, is_headerless, .. } = query;
        let hits = self.hit_filter.finalize(query, results.hits);
        let chunk = ResultChunk { total_hits: hits.len(), hits, ..results };
        if sequence.residues.is_empty() {
            warn(self.program, format_args!("Query_{number} {:.80}: Sequence contains no data", sequence.id()));
        }
        chunk.truncation_warning(sequence).inspect(|warning| warn(self.program, warning));
        let report_query = QueryInfo { query: sequence, number, full_length, is_headerless, round };
        self.output.write(|out| self.report.write_query_chunk(out, &report_query, &chunk)).at(BlastFailureStage::Output)
    }

    pub fn finish(mut self) -> Result<(), BlastFailure> {
        self.output
            .write(|out| self.report.finish(out))
            .and_then(|()| self.output.finish())
            .at(BlastFailureStage::Output)
    }
}
