//! The HTTP routes that search.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::{Version, header};
use axum::response::Response;
use futures_util::StreamExt;
use serde_json::{Value, json};
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::exchange::Exchange;
use super::outlet::{self, Hold, Outlet};
use super::parameters::Parameters;
use super::runner::Running;
use super::{CONTENT_HASH, Service};
use crate::answer::{Hit, Part};
use crate::api::Job;
use crate::error::{Error, Result};
use crate::report::{Format, Report, Style, Writer};
use crate::search::Search;
use crate::sequence::{Notes, Sequence};
use crate::threads::Allowance;

pub const TEXT: &str = "text/plain; charset=utf-8";
pub const JSON_LINES: &str = "application/x-ndjson";
const PAGE_COLUMNS: &str = "json std score slen stitle qframe sframe qseq midline sseq rowscores";
const PROGRESS_EVERY: Duration = Duration::from_millis(200);
/// Past this many warnings, no more are added about hits that lack further alignments.
const MAX_WARNINGS: usize = 10;

/// A search that has been admitted.
struct Started {
    running: Running,
    format: Format,
    /// The titles as they were sent, since the job's have had their blanks changed, and any qualities.
    sent: Vec<(String, Vec<u8>)>,
    warnings: Vec<String>,
    allowance: Allowance,
    runtime: Handle,
}

impl Started {
    fn search(&self) -> Result<&Search> {
        if let Job::Search(search, _) = &*self.running.job { Ok(search) } else { Err(Error::internal()) }
    }

    fn report(&self, format: &Format) -> Result<Report> {
        let search = self.search()?;
        Ok(Report::of_search(format, search.database().summary().into(), search.options())?.within(&self.allowance))
    }

    fn query(&self, part: &Part) -> Sequence {
        let (title, qualities) = self.sent[part.query].clone();
        Sequence { qualities, ..Sequence::new(title, self.running.job.queries()[part.query].residues.clone()) }
    }

    async fn respond(self, hold: Hold, kind: &str, write: fn(Self, &mut Outlet) -> Result<()>) -> Result<Response> {
        let (allowance, control, hash) =
            (self.allowance.clone(), self.running.control.clone(), self.running.content_hash());
        let (warnings, length, body) = outlet::deliver(hold, allowance, control, move |out| write(self, out)).await?;
        let mut response =
            Response::builder().header(header::CONTENT_TYPE, kind).header(CONTENT_HASH, hash.unwrap_or_default());
        for warning in warnings {
            response = response.header("swoop-warning", warning.replace(|c: char| !c.is_ascii_graphic(), " "));
        }
        if let Some(length) = length {
            response = response.header(header::CONTENT_LENGTH, length);
        }
        response.body(body).map_err(|_| Error::internal())
    }

    fn write_report(mut self, out: &mut Outlet) -> Result<()> {
        let mut report = self.report(&self.format)?;
        out.warnings.append(&mut self.warnings);
        while let Some(mut part) = self.runtime.block_on(self.running.next()).transpose()? {
            let (query, has_room) = (self.query(&part), out.warnings.len() < MAX_WARNINGS);
            out.warnings.extend(part.shortfall(&query).filter(|_| has_room));
            out.warnings.append(&mut part.warnings);
            if !part.pssm.is_empty() {
                writeln!(out, "{}", json!({"qseqid": query.id(), "pssm": part.pssm}))?;
            }
            report.part(out, &query, &part)?;
            out.flush()?;
        }
        Ok(report.finish(out)?)
    }

    /// Lines of JSON with progress and hits, and a last one that says how it ended.
    fn write_events(mut self, out: &mut Outlet) -> Result<()> {
        let mut table = self.report(&"6".parse().map_err(Error::usage)?)?;
        loop {
            match self.runtime.block_on(async { tokio::time::timeout(PROGRESS_EVERY, self.running.next()).await }) {
                Err(_) => writeln!(out, "{}", json!({"progress": self.running.control.fraction()}))?,
                Ok(None) => return Ok(writeln!(out, "{}", json!({"done": true}))?),
                Ok(Some(Err(error))) => return Ok(writeln!(out, "{}", json!({"error": error.to_string()}))?),
                Ok(Some(Ok(part))) => self.write_hits(part, &mut table, out)?,
            }
            out.flush()?;
        }
    }

    /// Each row repeats the query's id, so a line has only so many.
    fn write_hits(&mut self, mut part: Part, table: &mut Report, out: &mut Outlet) -> Result<()> {
        let query = self.query(&part);
        self.warnings.extend(std::mem::take(&mut part.warnings).into_iter().chain(part.shortfall(&query)));
        let (mut rest, at_once) =
            (std::mem::take(&mut part.hits).into_iter(), (256 << 10) / (2000 + query.title.len()));
        loop {
            let hits = Vec::from_iter(rest.by_ref().take(at_once.max(1)));
            let (some, mut rows) = (Part { hits, last: part.last && rest.len() == 0, ..part.clone() }, Vec::new());
            table.part(&mut rows, &query, &some)?;
            let for_page = |hit: &Hit| {
                let mut rows = self.format.json(&query, hit);
                let mut first = rows.next().unwrap_or_default();
                first["further"] = rows.collect();
                first
            };
            let (hits, rows) = (Value::from_iter(some.hits.iter().map(for_page)), String::from_utf8_lossy(&rows));
            let about = json!({"index": part.query, "title": query.title, "length": query.residues.len()});
            let warnings = std::mem::take(&mut self.warnings);
            writeln!(out, "{}", json!({"query": about, "hits": hits, "table": rows, "warnings": warnings}))?;
            if rest.len() == 0 {
                return Ok(());
            }
        }
    }
}

async fn start(
    service: &Arc<Service>,
    exchange: Arc<Exchange>,
    request: Request,
    is_for_page: bool,
) -> Result<Started> {
    let ((head, body), allowance) = (request.into_parts(), exchange.allowance());
    let mut parameters = Parameters::new(service.limits, allowance.clone());
    let upload = async {
        parameters.read_url(head.uri.query().unwrap_or_default())?;
        exchange.upload(body, &service.limits, 0).await
    };
    let (body, (sender, read)) = (upload.await.inspect_err(|error| service.refuse("http", error))?, oneshot::channel());
    let running = service.start("http", exchange, move || {
        // The body says what it is, because curl labels everything as a form.
        let (is_json, mut notes) =
            (body.trim_ascii_start().starts_with(b"{") && !body.starts_with(b"{\\"), Notes::default());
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
        let (timeout, request) = (parameters.timeout, parameters.request(&queries, &format)?);
        sender.send((format, queries.into_iter().map(|query| (query.title, query.qualities)).collect(), notes)).ok();
        Ok((request, timeout))
    });
    let running = running.await?;
    let (format, sent, notes) = read.await.map_err(|_| Error::internal())?;
    let warnings = notes.warnings(running.job.query_alphabet());
    Ok(Started { running, format, sent, warnings, allowance, runtime: Handle::current() })
}

/// The command line's bytes. The status waits for the first result, and a later failure breaks the connection.
pub async fn search(
    State(service): State<Arc<Service>>,
    Extension(exchange): Extension<Arc<Exchange>>,
    request: Request,
) -> Result<Response> {
    let version = request.version();
    let started = start(&service, exchange, request, false).await?;
    let hold = match started.format.style {
        // HTTP/1.0 ends a body by closing the connection, which a failure would look like.
        _ if version < Version::HTTP_11 => Hold::All,
        // Warnings travel in headers, and a hit that lacks further alignments may come at any time. SAM has no bytes until its end.
        style if style == Style::Sam || started.search()?.options().looks_further() => Hold::Much,
        _ => Hold::Nothing,
    };
    let kind = if started.format.style == Style::Json { JSON_LINES } else { TEXT };
    started.respond(hold, kind, Started::write_report).await
}

/// What the page reads.
pub async fn events(
    State(service): State<Arc<Service>>,
    Extension(exchange): Extension<Arc<Exchange>>,
    request: Request,
) -> Result<Response> {
    start(&service, exchange, request, true).await?.respond(Hold::Nothing, JSON_LINES, Started::write_events).await
}
