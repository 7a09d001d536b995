//! The loader's form.

use http::StatusCode;

use super::{editor, go_to, show};
use crate::admin::{Admin, Form};
use crate::http::{Problem, Response};
use crate::model::Time;

#[derive(Default, askama::Template)]
#[template(path = "admin/console/load.html")]
struct Page<'a> {
    address: &'a str,
    fault: Option<&'a str>,
}

impl Admin {
    pub(super) async fn load_page(&self, posted: Option<Form>) -> Result<Response, Problem> {
        let Some(form) = posted else { return show(StatusCode::OK, &Page::default()) };
        let address = form.get("address").trim();
        match self.load(address, Time::NEVER).await {
            Ok(id) => Ok(go_to(format!("{}?done=loaded", editor::link_to(&id)))),
            Err(problem) => show(problem.status(), &Page { address, fault: Some(problem.detail()) }),
        }
    }
}
