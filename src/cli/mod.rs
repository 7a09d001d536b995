//! The command line: a file for each command.

mod admin_client;
mod archive;
mod bind;
mod check;
mod completions;
mod demo;
mod explain;
mod export;
mod flags;
mod import;
mod list;
mod logging;
#[cfg(unix)]
mod process_limits;
mod register;
mod remarks;
mod remove;
mod serve;
#[cfg(feature = "bench")]
mod time_binding;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// An error's message is all that the user sees of it.
type Result<T = ()> = std::result::Result<T, crate::http::BoxError>;

/// A gateway that binds services to the resources of a Fedora repository.
#[derive(Parser)]
#[command(name = "apix", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the gateway
    Serve(flags::ServerFlags),
    /// Run the gateway with a sandbox repository, sample content and sample services
    Demo(flags::ServerFlags),
    /// Validate files and folders together as one registry, without using the network
    Check(check::Args),
    /// Print the extensions that bind to a resource described in a file, without using the network
    Bind(bind::Args),
    /// Add a document to a running gateway or replace it; or have it load a service
    Register(register::Args),
    /// List the documents of a running gateway
    List(list::Args),
    /// Remove a document from a running gateway
    Remove(remove::Args),
    /// Say where a running gateway would send a request, and why
    Explain(explain::Args),
    /// Write a running gateway's documents, hooks and buckets to a folder
    Export(export::Args),
    /// Copy an export, or the Java API-X's registries, into a running gateway
    Import(import::Args),
    /// Print a script that completes these commands in a shell
    Completions(completions::Args),
    #[cfg(feature = "bench")]
    #[command(hide = true)]
    TimeBinding(time_binding::Args),
}

/// The `apix` binary's `main`. It is not part of the library's API.
pub fn main() -> ExitCode {
    // Parsing a filter needs more stack than a main thread has.
    let thread = std::thread::Builder::new().stack_size(crate::rdf::sparql::STACK_SIZE).spawn(run);
    thread.ok().and_then(|thread| thread.join().ok()).unwrap_or(ExitCode::FAILURE)
}

fn run() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Serve(flags) => serve::run(&flags),
        Command::Demo(flags) => demo::run(&flags),
        Command::Check(args) => check::run(&args),
        Command::Bind(args) => bind::run(&args),
        Command::Register(args) => register::run(&args),
        Command::List(args) => list::run(&args),
        Command::Remove(args) => remove::run(&args),
        Command::Explain(args) => explain::run(&args),
        Command::Export(args) => export::run(&args),
        Command::Import(args) => import::run(&args),
        Command::Completions(args) => completions::run(&args),
        #[cfg(feature = "bench")]
        Command::TimeBinding(args) => time_binding::run(&args),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        // The reader has seen enough, as in `apix list | head`.
        Err(error)
            if error.downcast_ref().is_some_and(|error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            warn(format_args!("apix: {error}"));
            ExitCode::FAILURE
        }
    }
}

/// A line of results, on standard output.
fn say(line: impl std::fmt::Display) -> Result {
    Ok(writeln!(io::stdout(), "{line}")?)
}

/// A line on standard error. If that is closed, there is nobody to tell.
fn warn(line: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}

fn read_file(path: &std::path::Path) -> Result<Vec<u8>> {
    std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()).into())
}
