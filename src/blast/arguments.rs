//! Parses the command line of a BLAST program as NCBI's toolkit does, for [`BlastPlan`](super::BlastPlan) to interpret.
//! The error messages keep the toolkit's wording, which scripts look for.

use std::collections::HashMap;
use std::ffi::OsString;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::path::Path;
use std::str::FromStr;

use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::report::BlastProgram;

use super::flags::{self, CONFLICTS, FlagSupport};

/// The flags that a BLAST program was given, by name without the dash, with their values as text.
pub struct BlastArgs {
    pub program: BlastProgram,
    values: HashMap<&'static str, OsString>,
}

/// What a command line asks for.
pub enum BlastCommand {
    /// `-h`, `-help` or `-version`, which wins over any error in the other arguments.
    Help(&'static str),
    Search(BlastArgs),
}

/// A usage error about the flag `name`, in BLAST's wording.
pub fn argument_error(name: &str, cause: impl std::fmt::Display) -> Error {
    Error::usage(format!("Argument \"{name}\". {cause}"))
}

fn boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "t" | "yes" | "y" | "1" => Some(true),
        "false" | "f" | "no" | "n" | "0" => Some(false),
        _ => None,
    }
}

impl BlastArgs {
    pub fn parse(program: BlastProgram, args: Vec<OsString>) -> Result<BlastCommand> {
        let help_flag = |word: &OsString| match word.to_str()? {
            "--help" => Some("-help"),
            word => ["-h", "-help", "-version"].into_iter().find(|&help_flag| word == help_flag),
        };
        if let Some(help_flag) = args.iter().find_map(help_flag) {
            return Ok(BlastCommand::Help(help_flag));
        }
        let mut args = args.into_iter();
        let mut arguments = Self { program, values: HashMap::new() };
        while let Some(word) = args.next() {
            let word = word.to_string_lossy();
            let Some(name) = word.strip_prefix('-').filter(|name| !name.is_empty()) else {
                return Err(Error::usage(format!("Too many positional arguments (1), the offending value: {word}")));
            };
            let (name, inline_value) =
                name.split_once('=').map_or((name, None), |(name, value)| (name, Some(value.into())));
            let flag = flags::for_program(program)
                .find(|flag| flag.name == name && (inline_value.is_none() || !flag.value_type.is_empty()));
            let flag = flag.ok_or_else(|| Error::usage(format!("Unknown argument: \"{}\"", &word[1..])))?;
            let value =
                if flag.value_type.is_empty() { Some(OsString::new()) } else { inline_value.or_else(|| args.next()) };
            let value = value.ok_or_else(|| argument_error(&word, "Value is missing"))?;
            match flag.support {
                FlagSupport::Unsupported(None) => {
                    return Err(argument_error(name, format_args!("swoop does not have -{name}")));
                }
                FlagSupport::Unsupported(Some(allowed)) if value != allowed => {
                    return Err(argument_error(name, format_args!("swoop has only -{name} {allowed}")));
                }
                _ if arguments.values.insert(flag.name, value).is_some() => {
                    return Err(Error::usage(format!("Argument with this name is defined already: {name}")));
                }
                _ => arguments.check_type(flag.name, flag.value_type)?,
            }
        }
        for (&name, others) in CONFLICTS.iter().flat_map(|(names, others)| names.iter().map(move |name| (name, others)))
        {
            if let Some(other) =
                others.iter().find(|&&other| other != name && arguments.has(name) && arguments.has(other))
            {
                return Err(argument_error(name, format_args!("Incompatible with argument:  `{other}'")));
            }
        }
        Ok(BlastCommand::Search(arguments))
    }

    /// Checks that a flag's value has its type, so that an ignored flag that lacks a value cannot swallow the next
    /// flag.
    fn check_type(&self, name: &str, value_type: &str) -> Result<()> {
        match value_type {
            "Integer" | "Int8" => self.number::<i64>(name, ..).map(drop),
            "Real" => self.number(name, f64::MIN..=f64::MAX).map(drop),
            "Boolean" => self.boolean(name).map(drop),
            _ => Ok(()),
        }
    }

    pub fn has(&self, name: &str) -> bool {
        self.values.contains_key(name)
    }

    pub fn path(&self, name: &str) -> Option<&Path> {
        self.values.get(name).map(Path::new)
    }

    pub fn text(&self, name: &str) -> Option<String> {
        self.values.get(name).map(|value| value.to_string_lossy().trim().to_owned())
    }

    /// A flag's value as `read` parses it; `None` if the flag is absent. `expected` describes the valid values in the
    /// error.
    pub fn value<T>(&self, name: &str, expected: &str, read: impl Fn(&str) -> Option<T>) -> Result<Option<T>> {
        let illegal = |text: &str| argument_error(name, format_args!("Illegal value, expected {expected}:  `{text}'"));
        self.text(name).map(|text| read(&text).ok_or_else(|| illegal(&text))).transpose()
    }

    pub fn number<T: FromStr + PartialOrd + std::fmt::Debug>(
        &self,
        name: &str,
        range: impl RangeBounds<T>,
    ) -> Result<Option<T>> {
        let expected = match (range.start_bound(), range.end_bound()) {
            (Included(low), Unbounded) => format!("a number >={low:?}"),
            (Excluded(low), Unbounded) => format!("a number >{low:?}"),
            (Included(low), Included(high)) if format!("{low:?}").len() < 12 => {
                format!("a number from {low:?} to {high:?}")
            }
            _ => "a number".to_owned(),
        };
        self.value(name, &expected, |text| text.parse().ok().filter(|number| range.contains(number)))
    }

    pub fn boolean(&self, name: &str) -> Result<Option<bool>> {
        self.value(name, "true or false", boolean)
    }

    /// The value that `choices` pairs with the flag's word, whatever its case.
    pub fn choice<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        let expected = choices.iter().map(|(word, _)| format!("`{word}'")).collect::<Vec<_>>().join(", ");
        self.value(name, &expected, |text| {
            choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text)).map(|choice| choice.1)
        })
    }
}
