//! What guards, redactors and checks do to a request, beyond being called.

mod append_only;
mod checked_write;
mod read_protection;
mod reads;
mod refusal;
mod result_checks;
mod unenforced;
mod write_access;
mod write_check;
mod write_protection;
mod write_target;

pub(super) use append_only::hold_to_appending;
pub(super) use checked_write::{CheckedWrite, Undecided};
pub(super) use read_protection::ReadProtection;
pub(super) use refusal::Refusal;
pub(super) use result_checks::{
    ResultChecks, WriteFacts, check_selection, message_with, refuse_as_not_plain,
};
pub(super) use write_check::check_write;
pub(super) use write_protection::{changed_triples, protect_hidden_triples};
