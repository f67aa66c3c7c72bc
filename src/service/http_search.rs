//! The HTTP routes that search. They read a request, hand it to `runner`, and write its result chunks as a report, or
//! as events for the search page.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::{Version, header};
use axum::response::Response;
use futures_util::StreamExt;
use serde_json::{Value, json};
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::report::{FormatKind, OutputFormat, ReportWriter};
use swoop_core::internal::results::{Hit, ResultChunk};
use swoop_core::internal::search::Search;
use swoop_core::internal::sequence::{ParseWarnings, Query, Sequence};
use swoop_core::internal::threads::ReserveBytesFn;
use swoop_core::internal::warning::Warning;
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::http_parameters::HttpParameters;
use super::request_context::RequestContext;
use super::response_writer::{self, ResponseBuffering, ResponseWriter};
use super::runner::RunningServerJob;
use super::status::ErrorReply;
use super::{CONTENT_HASH_HEADER, ServerState};
use crate::wire::ValidatedRequest;

pub const TEXT: &str = "text/plain; charset=utf-8";
pub const JSON_LINES: &str = "application/x-ndjson";
/// The output format of the hits that the search page gets.
const PAGE_COLUMNS: &str = "json std score slen stitle qframe sframe qseq midline sseq rowscores";
const PROGRESS_INTERVAL: Duration = Duration::from_millis(200);
/// Once a response has this many warnings, no more are added about hits whose secondary HSPs were cut short.
const MAX_WARNINGS: usize = 10;

/// An admitted search, with what is needed to format its results.
struct HttpSearch {
    running: RunningServerJob,
    format: OutputFormat,
    /// Each query's title and FASTQ qualities as they were sent. The job has no qualities, and its titles have had
    /// their blanks changed.
    sent_queries: Vec<(String, Vec<u8>)>,
    warnings: Vec<Warning>,
    allowance: ReserveBytesFn,
    runtime: Handle,
}

impl HttpSearch {
    fn search(&self) -> Result<&Search> {
        if let ValidatedRequest::Search(search, _) = &*self.running.job { Ok(search) } else { Err(Error::internal()) }
    }

    fn new_report(&self, format: &OutputFormat) -> Result<ReportWriter> {
        let search = self.search()?;
        Ok(ReportWriter::for_search(format, search.database().summary().into(), search.options())?
            .with_allowance(&self.allowance))
    }

    /// The chunk's query as the report shows it.
    fn query(&self, chunk: &ResultChunk) -> Sequence {
        let (title, qualities) = self.sent_queries[chunk.query].clone();
        Sequence { qualities, ..Sequence::new(title, self.running.job.query(chunk.query).residues.clone()) }
    }

    /// Starts `write` on a thread, and returns the response as soon as `buffering` lets its headers go.
    async fn respond(
        self,
        buffering: ResponseBuffering,
        content_type: &str,
        write: fn(Self, &mut ResponseWriter) -> Result<()>,
    ) -> Result<Response> {
        let allowance = self.allowance.clone();
        let control = self.running.control.clone();
        let hash = self.running.content_hash();
        let (warnings, length, body) =
            response_writer::spawn_writer(buffering, allowance, control, move |out| write(self, out)).await?;
        let mut response = Response::builder()
            .header(header::CONTENT_TYPE, content_type)
            .header(CONTENT_HASH_HEADER, hash.unwrap_or_default());
        for warning in warnings {
            response =
                response.header("swoop-warning", warning.to_string().replace(|c: char| !c.is_ascii_graphic(), " "));
        }
        if let Some(length) = length {
            response = response.header(header::CONTENT_LENGTH, length);
        }
        response.body(body).map_err(|_| Error::internal())
    }

    fn write_report(mut self, out: &mut ResponseWriter) -> Result<()> {
        let mut report = self.new_report(&self.format)?;
        out.warnings.append(&mut self.warnings);
        while let Some(mut chunk) = self.runtime.block_on(self.running.next()).transpose()? {
            let query = self.query(&chunk);
            let may_warn = out.warnings.len() < MAX_WARNINGS;
            out.warnings.extend(chunk.truncation_warning(&query).filter(|_| may_warn));
            out.warnings.append(&mut chunk.warnings);
            if !chunk.pssm.is_empty() {
                writeln!(out, "{}", json!({"qseqid": query.id(), "pssm": chunk.pssm}))?;
            }
            report.write_chunk(out, &query, &chunk)?;
            out.flush()?;
        }
        Ok(report.finish(out)?)
    }

    /// Writes lines of JSON with progress and hits, and a last line that says how the search ended.
    fn write_events(mut self, out: &mut ResponseWriter) -> Result<()> {
        let mut table = self.new_report(&"6".parse().map_err(Error::usage)?)?;
        loop {
            match self.runtime.block_on(async { tokio::time::timeout(PROGRESS_INTERVAL, self.running.next()).await }) {
                Err(_) => writeln!(out, "{}", json!({"progress": self.running.control.fraction_done()}))?,
                Ok(None) => return Ok(writeln!(out, "{}", json!({"done": true}))?),
                Ok(Some(Err(error))) => return Ok(writeln!(out, "{}", json!({"error": error.to_string()}))?),
                Ok(Some(Ok(chunk))) => self.write_hits(chunk, &mut table, out)?,
            }
            out.flush()?;
        }
    }

    /// Writes a chunk as one or more events. Every row repeats the query's id, so a long title means fewer hits to a
    /// line.
    fn write_hits(&mut self, mut chunk: ResultChunk, table: &mut ReportWriter, out: &mut ResponseWriter) -> Result<()> {
        let query = self.query(&chunk);
        self.warnings.extend(std::mem::take(&mut chunk.warnings).into_iter().chain(chunk.truncation_warning(&query)));
        let mut rest = std::mem::take(&mut chunk.hits).into_iter();
        let hits_per_line = (256 << 10) / (2000 + query.title.len());
        loop {
            let hits = Vec::from_iter(rest.by_ref().take(hits_per_line.max(1)));
            let line_chunk = ResultChunk { hits, is_last: chunk.is_last && rest.len() == 0, ..chunk.clone() };
            let mut rows = Vec::new();
            table.write_chunk(&mut rows, &query, &line_chunk)?;
            let for_page = |hit: &Hit| {
                let mut rows = self.format.json_rows(&query, hit);
                let mut first = rows.next().unwrap_or_default();
                first["further"] = rows.collect();
                first
            };
            let hits = Value::from_iter(line_chunk.hits.iter().map(for_page));
            let rows = String::from_utf8_lossy(&rows);
            let query_json = json!({"index": chunk.query, "title": query.title, "length": query.residues.len()});
            let warnings = Vec::from_iter(self.warnings.drain(..).map(|warning| warning.to_string()));
            writeln!(out, "{}", json!({"query": query_json, "hits": hits, "table": rows, "warnings": warnings}))?;
            if rest.len() == 0 {
                return Ok(());
            }
        }
    }
}

/// Reads the request's options and body, and returns once the search has been admitted.
async fn start(
    service: &Arc<ServerState>,
    context: Arc<RequestContext>,
    request: Request,
    is_for_page: bool,
) -> Result<HttpSearch> {
    let (head, body) = request.into_parts();
    let allowance = context.allowance();
    let mut parameters = HttpParameters::new(service.limits, allowance.clone());
    let upload = async {
        parameters.read_url(head.uri.query().unwrap_or_default())?;
        context.read_body(body, &service.limits, 0).await
    };
    let body = upload.await.inspect_err(|error| service.record_rejection("http", error))?;
    let (sender, receiver) = oneshot::channel();
    let running = service.start_job("http", context, move || {
        // The format is told from the body, because curl labels everything as a form. `{\` starts RTF, not JSON.
        let is_json = body.trim_ascii_start().starts_with(b"{") && !body.starts_with(b"{\\");
        let mut notes = ParseWarnings::default();
        let queries =
            if is_json { parameters.read_json(&body, &mut notes) } else { parameters.read_queries(&body, &mut notes) }?;
        let default = if is_for_page {
            PAGE_COLUMNS
        } else if is_json {
            "json"
        } else {
            "6"
        };
        let format = match parameters.format.take() {
            Some(_) if is_for_page => return Err(Error::usage("outfmt is for /v1/search")),
            format => format.map_or_else(|| default.parse(), Ok).map_err(Error::usage)?,
        };
        let timeout = parameters.timeout;
        let request = parameters.into_request(&queries, &format)?;
        sender
            .send((
                format,
                queries.into_iter().map(|Query { sequence, .. }| (sequence.title, sequence.qualities)).collect(),
                notes,
            ))
            .ok();
        Ok((request, timeout))
    });
    let running = running.await?;
    let (format, sent_queries, notes) = receiver.await.map_err(|_| Error::internal())?;
    let warnings = notes.messages(running.job.query_alphabet());
    Ok(HttpSearch { running, format, sent_queries, warnings, allowance, runtime: Handle::current() })
}

/// `POST /v1/search`: responds with the bytes that `swoop search` prints. The status waits for the first result, and a
/// later failure breaks the connection.
pub async fn search(
    State(service): State<Arc<ServerState>>,
    Extension(context): Extension<Arc<RequestContext>>,
    request: Request,
) -> Result<Response, ErrorReply> {
    let version = request.version();
    let started = start(&service, context, request, false).await?;
    let buffering = match started.format.kind {
        // HTTP/1.0 ends a body by closing the connection, which a failure would look like.
        _ if version < Version::HTTP_11 => ResponseBuffering::Whole,
        // Warnings travel in headers, and any hit may bring one about its secondary HSPs. SAM writes nothing until its
        // end anyway.
        kind if kind == FormatKind::Sam || started.search()?.options().needs_secondary_hsps() => {
            ResponseBuffering::BestEffort
        }
        _ => ResponseBuffering::Off,
    };
    let content_type = if started.format.kind == FormatKind::Json { JSON_LINES } else { TEXT };
    Ok(started.respond(buffering, content_type, HttpSearch::write_report).await?)
}

/// `POST /v1/search/events`: responds with the stream of progress and hits that the search page reads.
pub async fn events(
    State(service): State<Arc<ServerState>>,
    Extension(context): Extension<Arc<RequestContext>>,
    request: Request,
) -> Result<Response, ErrorReply> {
    Ok(start(&service, context, request, true)
        .await?
        .respond(ResponseBuffering::Off, JSON_LINES, HttpSearch::write_events)
        .await?)
}
