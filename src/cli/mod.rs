//! Runs the command line. Each command has a file.

mod admin_client;
mod archive;
mod bind;
mod check;
mod completions;
mod demo;
mod diagnostics;
mod diff;
mod diff_folder;
mod doctor;
mod drafts;
mod explain;
mod export;
mod flags;
#[cfg(feature = "fuzz")]
#[path = "../../tests/fuzz/properties/inner/exports.rs"]
pub(crate) mod fuzz;
mod history;
mod import;
mod init;
mod jobs;
mod list;
mod logging;
#[cfg(unix)]
mod process_limits;
mod progress_bar;
mod recipe;
mod recipes;
mod register;
mod remove;
mod render;
mod rollback;
mod run;
mod serve;
mod support;
#[cfg(feature = "bench")]
mod time_binding;
#[cfg(feature = "bench")]
mod time_shapes;
#[cfg(feature = "bench")]
mod timing;
mod token;
mod unsubscribe;
mod validate;

use std::io;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::support::{Customize, warn};
use crate::server::GatewayBuilder;

/// A gateway that binds services to the resources of a Fedora repository.
#[derive(Parser)]
#[command(name = "apix", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Make a folder with commented settings and an empty registry
    Init(init::Args),
    /// List the built-in recipes, print one, or copy it to a registry folder
    Recipe(recipe::Args),
    /// Test the set-up: the settings, Fedora, the broker, programs and services
    Doctor(doctor::Args),
    /// Run the gateway
    Serve(flags::ServerFlags),
    /// Run the gateway with a sandbox repository, sample content and sample services
    Demo(flags::ServerFlags),
    /// Validate files and folders together as one registry, without using the network
    Check(check::Args),
    /// Print the extensions that bind to a resource described in a file, without using the network
    Bind(bind::Args),
    /// Print a view of a resource described in a file, without using the network
    Render(render::Args),
    /// Test files of RDF against SHACL shapes, without using the network
    Validate(validate::Args),
    /// Add a document to a running gateway or replace it; or have it load a service
    Register(register::Args),
    /// List the documents of a running gateway
    List(list::Args),
    /// Remove a document from a running gateway
    Remove(remove::Args),
    /// List the changes to a running gateway's registry, or print an earlier version
    History(history::Args),
    /// Show how two versions of a document differ, or what a registry folder would change
    Diff(diff::Args),
    /// Put an earlier version of a document in force, or restore a removed one
    Rollback(rollback::Args),
    /// Create, list or revoke the named admin tokens of a running gateway
    Token(token::Args),
    /// Say where a running gateway would send a request, and why
    Explain(explain::Args),
    /// Run one extension over a subtree of the repository, as a job of a running gateway
    Run(run::Args),
    /// List the jobs of a running gateway; pause, resume or cancel one, or print its report
    Jobs(jobs::Args),
    /// Write a running gateway's documents, hooks, history and buckets to a folder
    Export(export::Args),
    /// Copy an export, or the Java API-X's registries, into a running gateway
    Import(import::Args),
    /// End the subscription to Fedora's events, once no gateway uses it
    Unsubscribe(unsubscribe::Args),
    /// Print a script that completes these commands in a shell
    Completions(completions::Args),
    #[cfg(feature = "bench")]
    #[command(hide = true)]
    TimeBinding(time_binding::Args),
    #[cfg(feature = "bench")]
    #[command(hide = true)]
    TimeShapes(time_shapes::Args),
}

/// Runs the `apix` command line with the built-in engines alone. This is not part of the library's
/// API.
pub fn main() -> ExitCode {
    main_with(|builder| builder)
}

/// Runs the whole `apix` command line in a program that has engines or template functions of its
/// own.
///
/// `customize` adds them to the builder. They then work in `serve` and `demo`, and are known to
/// `check` and `bind`.
pub fn main_with(customize: impl FnOnce(GatewayBuilder) -> GatewayBuilder + Send) -> ExitCode {
    std::thread::scope(|scope| {
        // Parsing a filter needs more stack than a main thread has.
        let thread = std::thread::Builder::new().stack_size(crate::rdf::sparql::STACK_SIZE);
        let running = thread.spawn_scoped(scope, || run(Box::new(customize)));
        running
            .ok()
            .and_then(|thread| thread.join().ok())
            .unwrap_or(ExitCode::FAILURE)
    })
}

fn run(customize: Customize<'_>) -> ExitCode {
    let result = match Cli::parse().command {
        Command::Init(args) => init::run(&args),
        Command::Recipe(args) => recipe::run(&args),
        Command::Doctor(args) => doctor::run(&args, customize),
        Command::Serve(flags) => serve::run(&flags, customize),
        Command::Demo(flags) => demo::run(&flags, customize),
        Command::Check(args) => check::run(&args, customize),
        Command::Bind(args) => bind::run(&args, customize),
        Command::Render(args) => render::run(&args, customize),
        Command::Validate(args) => validate::run(&args),
        Command::Register(args) => register::run(&args),
        Command::List(args) => list::run(&args),
        Command::Remove(args) => remove::run(&args),
        Command::History(args) => history::run(&args),
        Command::Diff(args) => diff::run(&args),
        Command::Rollback(args) => rollback::run(&args),
        Command::Token(args) => token::run(&args),
        Command::Explain(args) => explain::run(&args),
        Command::Run(args) => run::run(&args),
        Command::Jobs(args) => jobs::run(&args),
        Command::Export(args) => export::run(&args),
        Command::Import(args) => import::run(&args),
        Command::Unsubscribe(args) => unsubscribe::run(&args),
        Command::Completions(args) => completions::run(&args, Cli::command()),
        #[cfg(feature = "bench")]
        Command::TimeBinding(args) => time_binding::run(&args, customize),
        #[cfg(feature = "bench")]
        Command::TimeShapes(args) => time_shapes::run(&args),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        // The reader has seen enough, as in `apix list | head`.
        Err(error)
            if error
                .downcast_ref()
                .is_some_and(|error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            warn(format_args!("apix: {error}"));
            ExitCode::FAILURE
        }
    }
}
