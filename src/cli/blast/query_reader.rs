//! Reads the queries of a BLAST program in batches, from `-query` or `-in_msa`, and cuts each to `-query_loc` before
//! it is searched.

use swoop_core::internal::error::{Error, ErrorContext, Result};
use swoop_core::internal::profile::{PssmInputFormat, PssmPositionBudget};
use swoop_core::internal::report::BlastProgram;
use swoop_core::internal::sequence::{Alphabet, ParseWarnings, Query, RecordParser, TextSource};

use super::super::query_driver::QUERY_BATCH_BYTES;
use super::{BlastFailure, BlastFailureStage, IntoBlastFailure};
use crate::blast::{BlastPlan, BlastQuery};

const MAX_MSA_BYTES: usize = 1 << 30;

/// The source of a BLAST program's queries.
pub struct BlastQueryReader<'a> {
    plan: &'a BlastPlan,
    /// The parser of `-query`; `None` under `-in_msa`.
    reader: Option<RecordParser<'static>>,
    /// The queries from `-in_msa`, which are all read in advance.
    pssm_queries: std::vec::IntoIter<Query>,
    /// The number of queries read so far.
    count: usize,
    parse_warnings: ParseWarnings,
}

/// Prints a parser's warnings, but none about U and X in DNA: BLAST reads those silently, and pipelines give it RNA.
pub fn warn_about_input(program: BlastProgram, parse_warnings: &ParseWarnings) {
    parse_warnings.messages(Alphabet::Protein).into_iter().for_each(|warning| super::warn(program, warning));
}

/// Adds BLAST's words for an unreadable file to an error, since scripts look for them.
pub fn inaccessible(flag: &str) -> impl Fn(Error) -> Error {
    move |error| error.context(format_args!("Argument \"{flag}\". File is not accessible"))
}

impl<'a> BlastQueryReader<'a> {
    pub fn open(plan: &'a BlastPlan) -> Result<Self, BlastFailure> {
        let Some(file) = plan.rounds.as_ref().and_then(|rounds| rounds.msa_path.as_deref()) else {
            let source = TextSource::open(&plan.query).map_err(inaccessible("query")).at(BlastFailureStage::File)?;
            let reader = RecordParser::new(source)
                .at(BlastFailureStage::Options)?
                .allow_headerless("")
                .keep_case(plan.options.keeps_case());
            return Ok(Self {
                plan,
                reader: Some(reader.keep_stops_and_empty()),
                pssm_queries: Default::default(),
                count: 0,
                parse_warnings: ParseWarnings::default(),
            });
        };
        let source = TextSource::open_for_flag(Some(PssmInputFormat::Msa.name()), file)
            .map_err(inaccessible("in_msa"))
            .at(BlastFailureStage::File)?;
        let read = |text: String| {
            PssmInputFormat::Msa
                .read(&text, &plan.options.scoring.protein_matrix()?, &mut PssmPositionBudget::unlimited())
                .context(file.display())
        };
        let pssm_queries = source.read_all(MAX_MSA_BYTES).and_then(read).at(BlastFailureStage::Options)?;
        Ok(Self {
            plan,
            reader: None,
            pssm_queries: pssm_queries.into_iter(),
            count: 0,
            parse_warnings: ParseWarnings::default(),
        })
    }

    fn next_query(&mut self) -> Result<Option<BlastQuery>> {
        let next = match &mut self.reader {
            Some(reader) => reader.next_record(&mut self.parse_warnings)?.map(Query::from),
            None => self.pssm_queries.next(),
        };
        let Some(mut sequence) = next else {
            warn_about_input(self.plan.output.program, &std::mem::take(&mut self.parse_warnings));
            return Ok(None);
        };
        self.count += 1;
        let is_headerless = sequence.title.is_empty();
        let length = sequence.residues.len();
        let options = &self.plan.options;
        if is_headerless {
            sequence.title = format!("Query_{}", self.count);
        }
        let range =
            self.plan.query_loc.as_ref().map_or(0..length, |range| range.start.min(length)..range.end.min(length));
        sequence.residues = sequence.residues[range.clone()].to_vec();
        sequence.lowercase =
            sequence.lowercase.get(range.clone()).filter(|_| options.keeps_case()).unwrap_or_default().to_vec();
        if !range.is_empty() {
            sequence.validate_and_normalize(options.query_alphabet(self.plan.output.program.database_alphabet()))?;
        }
        Ok(Some(BlastQuery { sequence, offset: range.start, full_length: length, number: self.count, is_headerless }))
    }

    /// The next batch of queries, which is empty at the end of the input.
    pub fn next_batch(&mut self) -> Result<Vec<BlastQuery>> {
        let mut queries = Vec::new();
        let mut bytes = 0;
        while bytes < QUERY_BATCH_BYTES
            && let Some(query) = self.next_query()?
        {
            bytes += 100 + query.sequence.title.len() + query.sequence.residues.len();
            queries.push(query);
        }
        Ok(queries)
    }
}
