//! Parses an HTTP search into a [`WireRequest`], for `http_search`. The options have the command line's names, and come
//! from the URL or a JSON body.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use percent_encoding::percent_decode_str;
use swoop_core::internal::error::{Error, ErrorContext, Result};
use swoop_core::internal::options::{FromParameter, OptionGroup, RecordLists, SearchOptions, split_list};
use swoop_core::internal::profile::{self, PssmPositionBudget};
use swoop_core::internal::report::{FormatKind, OutputFormat};
use swoop_core::internal::sequence::{ParseWarnings, Query, RecordParser, TextSource, pssm};
use swoop_core::internal::threads::ReserveBytesFn;

use super::memory_budget::{BYTES_PER_INPUT_BYTE, BYTES_PER_LIST_ENTRY, BYTES_PER_SEQUENCE};
use super::{ServerLimits, json_body};
use crate::wire::WireRequest;

/// The longest `outfmt`. It needs a limit because each of its words becomes up to twelve columns.
const MAX_OUTFMT_BYTES: usize = 64 << 10;
/// The memory that a decompressor takes before it gives any output. bzip2 takes the most.
const DECODER_BYTES: usize = 4 << 20;

/// The options of one HTTP search, as far as they have been read.
pub struct HttpParameters {
    database: String,
    options: SearchOptions,
    pub format: Option<OutputFormat>,
    pub timeout: Option<Duration>,
    /// Set if PSSMs or alignments stand in place of the queries: their format, and their text unless it is the body.
    pssm_input: Option<(profile::PssmInputFormat, Option<String>)>,
    /// The value of each option that has been set, except lists, to detect conflicts.
    given: HashMap<String, String>,
    limits: ServerLimits,
    allowance: ReserveBytesFn,
}

impl HttpParameters {
    pub fn new(limits: ServerLimits, allowance: ReserveBytesFn) -> Self {
        let (database, options, format, timeout, pssm_input, given) = Default::default();
        Self { database, options, format, timeout, pssm_input, given, limits, allowance }
    }

    pub fn read_url(&mut self, query: &str) -> Result<()> {
        let decode = |text: &str| {
            let text = percent_decode_str(&text.replace('+', " ")).decode_utf8().map(String::from);
            text.map_err(|_| Error::usage("the URL's options are not UTF-8"))
        };
        let mut pairs =
            query.split('&').filter(|pair| !pair.is_empty()).map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        pairs.try_for_each(|(name, value)| self.set(&decode(name)?, &decode(value)?))
    }

    /// Sets an option. A repeated list adds to the earlier one, and any other option may have only one value.
    fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let canonical = if name == "database" { "db".to_owned() } else { name.replace('_', "-") };
        let result = if RecordLists::NAMES.contains(&canonical.as_str()) {
            let mut seen = HashSet::new();
            let mut distinct = String::new();
            for word in split_list(value).filter(|&word| seen.insert(word)) {
                (self.allowance)(BYTES_PER_LIST_ENTRY)?;
                distinct.extend([word, ","]);
            }
            self.apply(&canonical, &distinct)
        } else {
            match self.given.insert(canonical.clone(), value.to_owned()) {
                None => self.apply(&canonical, value),
                Some(earlier) if earlier == value => Ok(()),
                Some(_) => Err("it is given twice, with different values".to_owned()),
            }
        };
        result.map_err(|cause| Error::usage(cause).context(format_args!("{name:.80}")))
    }

    /// Stores an option under its canonical name. No value is ever taken as a path.
    fn apply(&mut self, name: &str, value: &str) -> Result<(), String> {
        match name {
            "db" => self.database = value.to_owned(),
            "outfmt" if value.len() > MAX_OUTFMT_BYTES => {
                return Err(format!("it is over the limit of {MAX_OUTFMT_BYTES} bytes"));
            }
            "outfmt" => self.format = Some(value.parse()?),
            "timeout" => {
                let seconds = value.parse::<f64>().map_err(|error| error.to_string())?;
                self.timeout = Some(Duration::try_from_secs_f64(seconds).map_err(|error| error.to_string())?);
            }
            "write-pssm" => self.options.write_pssm = FromParameter::parse(value)?,
            name if let Some(pssm_format) =
                profile::PssmInputFormat::ALL.into_iter().find(|pssm_format| pssm_format.name() == name) =>
            {
                let switch = bool::parse(value).ok();
                let text = switch.is_none().then(|| value.to_owned());
                if switch != Some(false) && self.pssm_input.replace((pssm_format, text)).is_some() {
                    return Err("give only one pssm or msa".to_owned());
                }
            }
            name => self.options.set(name, value).ok_or("there is no such option")??,
        }
        Ok(())
    }

    /// Checks the count of queries so far against the limit, and reserves memory for one more.
    fn admit_query(&self, number: usize) -> Result<()> {
        self.limits.check_sequence_count(number).and_then(|()| (self.allowance)(BYTES_PER_SEQUENCE))
    }

    /// Takes the options of `{"queries": [{"id": …, "residues": …}], "options": {…}}`, and gives its queries.
    pub fn read_json(&mut self, body: &[u8], notes: &mut ParseWarnings) -> Result<Vec<Query>> {
        let mut queries = None;
        let mut set = |name: &str, value| self.set(name, &json_body::text(value).context(format_args!("{name:.80}"))?);
        json_body::for_each_member(json_body::parse(body)?, "the body", &mut |name, value| match name {
            "queries" => queries.replace(value).map_or(Ok(()), |_| Err(Error::input("\"queries\" is given twice"))),
            "options" => json_body::for_each_member(value, "\"options\"", &mut set),
            _ => set(name, value),
        })?;
        match (queries, &self.pssm_input) {
            (Some(queries), None) => json_body::queries(queries, |number| self.admit_query(number), notes),
            (None, Some((_, Some(_)))) => self.read_queries(&[], notes),
            _ => Err(Error::input("expected either an array of \"queries\", or the text of a \"pssm\" or an \"msa\"")),
        }
    }

    /// Reads a body as a query file. The limit on a request's bytes also holds for the output of all its layers of
    /// compression together.
    pub fn read_queries(&self, body: &[u8], notes: &mut ParseWarnings) -> Result<Vec<Query>> {
        let limits = self.limits;
        let allowance = self.allowance.clone();
        let expanded = AtomicUsize::new(0);
        let decompression_allowance: ReserveBytesFn = Arc::new(move |bytes| match expanded.fetch_add(bytes, Relaxed) {
            before if before + bytes > limits.request_bytes => Err(limits.too_large()),
            before => allowance(BYTES_PER_INPUT_BYTE * bytes + usize::from(before == 0) * DECODER_BYTES),
        });
        let flag = self.pssm_input.as_ref().map(|(pssm_format, _)| pssm_format.name());
        let source = TextSource::new_limited(Some(decompression_allowance), flag, "the request", body)?;
        if let Some((pssm_format, text)) = &self.pssm_input {
            let text = match text {
                Some(_) if !body.is_empty() => {
                    return Err(Error::usage(format!(
                        "{0} is no path; send the file as the body, with ?{0}",
                        pssm_format.name()
                    )));
                }
                Some(text) => text,
                None => &source.read_all(limits.request_bytes)?,
            };
            let queries = pssm_format
                .read(text, &self.options.scoring.protein_matrix()?, &mut PssmPositionBudget::per_request())
                .context(pssm_format.name())?;
            notes.extra_message = pssm::truncation_warning(text);
            return limits.check_sequence_count(queries.len()).map(|()| queries);
        }
        let reader = RecordParser::new(source)?
            .allow_headerless("Query_1")
            .keep_qualities(self.format.as_ref().is_some_and(|format| format.kind == FormatKind::Sam));
        let mut reader = reader.keep_case(self.options.keeps_case());
        let mut queries = Vec::new();
        while let Some(query) = reader.next_record(notes)? {
            self.admit_query(queries.len() + 1)?;
            queries.push(query.into());
        }
        Ok(queries)
    }

    pub fn into_request(self, queries: &[Query], format: &OutputFormat) -> Result<WireRequest> {
        if self.options.write_pssm && format.kind != FormatKind::Json {
            return Err(Error::usage("write-pssm needs outfmt=json, where each PSSM is a line of its own"));
        }
        Ok(WireRequest::search(&self.database, queries, &format.apply_to(self.options)?))
    }
}
