//! Reads the JSON body of an HTTP search entry by entry, for `http_parameters`. A parsed tree would take many times the
//! body's size.

use std::fmt;

use serde::de::{self, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::sequence::{ParseWarnings, Query, Sequence};

/// The deepest nesting of arrays in an option's value.
const MAX_DEPTH: usize = 4;

/// Is given each member of an object with its name, or each item of an array with an empty name.
type JsonEntryCallback<'a, 'de> = &'a mut dyn FnMut(&str, &'de RawValue) -> Result<()>;

/// A serde visitor that calls back for each entry. The callback's error is kept in the second field, since serde can
/// only return its own type of error.
struct JsonEntryVisitor<'a, 'de>(JsonEntryCallback<'a, 'de>, &'a mut Result<()>);

impl<'de> JsonEntryVisitor<'_, 'de> {
    fn visit_entry<E: de::Error>(&mut self, name: &str, value: &'de RawValue) -> Result<(), E> {
        *self.1 = (self.0)(name, value);
        if self.1.is_ok() { Ok(()) } else { Err(E::custom("stopped")) }
    }
}

impl<'de> Visitor<'de> for JsonEntryVisitor<'_, 'de> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object or an array")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<(), A::Error> {
        while let Some((name, value)) = map.next_entry::<String, &RawValue>()? {
            if value.get() != "null" {
                self.visit_entry(&name, value)?;
            }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        while let Some(item) = items.next_element()? {
            self.visit_entry("", item)?;
        }
        Ok(())
    }
}

/// serde_json's messages give a line and column, and never quote the text.
fn malformed(error: serde_json::Error) -> Error {
    Error::input(format!("the JSON is malformed: {error}"))
}

pub fn parse(body: &[u8]) -> Result<&RawValue> {
    serde_json::from_slice(body).map_err(malformed)
}

fn for_each_entry<'de>(value: &'de RawValue, visit: JsonEntryCallback<'_, 'de>) -> Result<()> {
    let mut result = Ok(());
    let read = value.deserialize_any(JsonEntryVisitor(visit, &mut result));
    result.and(read.map_err(malformed))
}

/// Visits the members that are not null, repeated ones too. `what` names the object in errors.
pub fn for_each_member<'de>(
    object: &'de RawValue,
    what: impl fmt::Display,
    visit: JsonEntryCallback<'_, 'de>,
) -> Result<()> {
    if object.get().starts_with('{') {
        for_each_entry(object, visit)
    } else {
        Err(Error::input(format!("{what} must be a JSON object")))
    }
}

/// A value as it would be written in a URL, with commas between the items of an array.
pub fn text(value: &RawValue) -> Result<String> {
    fn append(value: &RawValue, depth: usize, text: &mut String) -> Result<()> {
        match value.get().as_bytes() {
            [b'"', ..] => *text += &serde_json::from_str::<String>(value.get()).map_err(malformed)?,
            [b'[', ..] if depth < MAX_DEPTH => {
                let mut separator = "";
                for_each_entry(value, &mut |_, item| {
                    *text += std::mem::replace(&mut separator, ",");
                    append(item, depth + 1, text)
                })?
            }
            [b'[' | b'{' | b'n', ..] => {
                return Err(Error::usage("expected a string, a number, a switch or a list of them"));
            }
            _ => *text += value.get(),
        }
        Ok(())
    }
    let mut text = String::new();
    append(value, 0, &mut text).map(|()| text)
}

/// Parses the array of queries. `admit` is given the number of each, from 1, before it is read.
pub fn queries(array: &RawValue, admit: impl Fn(usize) -> Result<()>, notes: &mut ParseWarnings) -> Result<Vec<Query>> {
    if !array.get().starts_with('[') {
        return Err(Error::input("\"queries\" must be an array"));
    }
    let mut queries = Vec::new();
    for_each_entry(array, &mut |_, object| {
        let number = queries.len() + 1;
        let mut fields = [None, None, None];
        admit(number)?;
        for_each_member(object, format_args!("query {number}"), &mut |name, value| {
            let invalid = |problem| Error::input(format!("query {number}: \"{name:.80}\" {problem}"));
            match ["id", "description", "residues"].iter().position(|known| *known == name) {
                None => Err(invalid("is not one of id, description and residues")),
                Some(2) if !value.get().starts_with('"') => Err(invalid("must be a string")),
                Some(index) => fields[index].replace(text(value)?).map_or(Ok(()), |_| Err(invalid("is given twice"))),
            }
        })?;
        let [id, description, residues] = fields;
        let residues = residues.ok_or_else(|| Error::input(format!("query {number} has no \"residues\"")))?;
        let title = format!("{} {}", id.unwrap_or_else(|| format!("Query_{number}")), description.unwrap_or_default());
        queries.push(Sequence::parse_with_warnings(&title, &residues, notes)?.into());
        Ok(())
    })?;
    Ok(queries)
}
