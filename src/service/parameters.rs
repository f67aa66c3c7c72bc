//! An HTTP search's options, under the command line's names, from its URL or its JSON.

use std::time::Duration;

use serde_json::Value;

use super::Limits;
use crate::api::Request;
use crate::error::{Error, Result};
use crate::options::{Declared, SearchOptions};
use crate::report::Format;
use crate::sequence::{Notes, Reader, Sequence, Source};

#[derive(Default)]
pub struct Parameters {
    database: String,
    options: SearchOptions,
    pub format: Option<Format>,
    pub timeout: Option<Duration>,
}

impl Parameters {
    /// No value is ever taken as a path.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let Self { database, options, format, timeout } = self;
        let mut set = || -> Result<(), String> {
            match name.replace('_', "-").as_str() {
                "db" | "database" => *database = value.to_owned(),
                "outfmt" => *format = Some(value.parse()?),
                "timeout" => {
                    let seconds = value.parse::<f64>().map_err(|error| error.to_string())?;
                    *timeout = Some(Duration::try_from_secs_f64(seconds).map_err(|error| error.to_string())?);
                }
                name => options.set(name, value).ok_or("there is no such option")??,
            }
            Ok(())
        };
        set().map_err(|cause| Error::usage(cause).about(format_args!("{name:.80}")))
    }

    /// Takes the options of `{"queries": [{"id": …, "residues": …}], "options": {…}}`, and gives its queries.
    pub fn read_json(&mut self, body: &[u8], limits: &Limits) -> Result<Vec<Sequence>> {
        // Each value takes far more memory than text, so a flood of them is refused unparsed.
        limits.check_count(memchr::memchr2_iter(b',', b'[', body).count().saturating_sub(1 << 20) / 8)?;
        // serde_json's messages give a place and never quote the text.
        let Value::Object(mut object) =
            serde_json::from_slice(body).map_err(|error| Error::input(format!("the JSON is malformed: {error}")))?
        else {
            return Err(Error::input("expected a JSON object"));
        };
        let Some(Value::Array(queries)) = object.remove("queries") else {
            return Err(Error::input("expected an array of \"queries\""));
        };
        if let Some(Value::Object(options)) = object.remove("options") {
            object.extend(options);
        }
        for (name, value) in object.iter().filter(|(_, value)| !value.is_null()) {
            self.set(name, &text(value))?;
        }
        let query = |(index, query): (usize, &Value)| {
            let residues = query["residues"]
                .as_str()
                .ok_or_else(|| Error::input(format!("query {} has no \"residues\"", index + 1)))?;
            let id = if query["id"].is_null() { format!("Query_{}", index + 1) } else { text(&query["id"]) };
            Sequence::parse(&format!("{id} {}", query["description"].as_str().unwrap_or_default()), residues)
        };
        queries.iter().enumerate().map(query).collect()
    }

    pub fn request(self, queries: &[Sequence], format: &Format) -> Result<Request> {
        Ok(Request::search(&self.database, queries, &format.ask(self.options)?))
    }
}

fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

/// Reads a body as a query file. The limit on bytes also holds for what a compressed one expands to.
pub fn read_queries(body: &[u8], limits: &Limits, notes: &mut Notes) -> Result<Vec<Sequence>> {
    let source = Source::new("the request", body)?.limited(limits.request_bytes, limits.too_large());
    let (mut reader, mut queries) = (Reader::new(source)?.or_bare("Query_1"), Vec::new());
    while let Some(query) = reader.read(notes)? {
        queries.push(query);
        limits.check_count(queries.len())?;
    }
    Ok(queries)
}
