//! Sets up the log on standard error, before a command runs: plain messages for a command that exits, and
//! timestamped text or JSON for a server or a worker.

use std::fmt;
use std::io::{IsTerminal, stderr};

use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

/// Chooses the messages to print. `SWOOP_LOG`, in the syntax of `RUST_LOG`, overrides `quiet`.
fn filter(quiet: bool) -> EnvFilter {
    let level = if quiet { LevelFilter::WARN } else { LevelFilter::INFO };
    EnvFilter::new(std::env::var("SWOOP_LOG").unwrap_or(format!("swoop={level}")))
}

pub fn init_for_command(quiet: bool) {
    let builder = tracing_subscriber::fmt().with_env_filter(filter(quiet)).with_writer(stderr).with_ansi(false);
    builder.log_internal_errors(false).event_format(PlainFormatter).try_init().ok();
}

// The values of `--log-format`.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

pub fn init_for_service(quiet: bool, format: Option<LogFormat>) {
    let builder = tracing_subscriber::fmt()
        .with_env_filter(filter(quiet))
        .with_writer(stderr)
        .with_target(false)
        .log_internal_errors(false);
    if format.map_or(stderr().is_terminal(), |format| format == LogFormat::Text) {
        builder.with_ansi(stderr().is_terminal()).try_init().ok();
    } else {
        builder.json().flatten_event(true).with_span_list(false).try_init().ok();
    }
}

/// Formats a message as `swoop: warning: ...`, with no timestamp.
struct PlainFormatter;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static> FormatEvent<S, N>
    for PlainFormatter
{
    fn format_event(&self, context: &FmtContext<S, N>, mut writer: Writer, event: &Event) -> fmt::Result {
        writer.write_str(match *event.metadata().level() {
            Level::ERROR => "swoop: error: ",
            Level::WARN => "swoop: warning: ",
            _ => "swoop: ",
        })?;
        context.format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}
