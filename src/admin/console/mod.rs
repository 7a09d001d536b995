//! The console: pages that the server writes, and forms that work with no script. Templates escape all that they show.

mod diagram;
mod editor;
mod explain;
mod load;
mod overview;
mod queue;
mod topology;

use std::time::Duration;

use http::{HeaderValue, Method, StatusCode, header};

use super::{Admin, Form, no_such_route, read_whole};
use crate::http::{Problem, Request, Response, answer, empty_answer, headers};

const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; img-src data:; \
                      form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

impl Admin {
    /// `path` is what follows `/console`.
    pub(super) async fn handle_console(&self, path: &str, request: Request) -> Result<Response, Problem> {
        let query = Form::parse(request.uri().query().unwrap_or_default().as_bytes());
        let posted = match *request.method() {
            Method::GET | Method::HEAD => None,
            Method::POST => {
                // An escape is three bytes for one, and a browser sends a line's end as two.
                let limit = self.registry.limits().size.saturating_mul(6);
                Some(Form::parse(&read_whole(request.into_body(), limit, "`max-document-size`, as a form").await?))
            }
            _ => return Err(Problem::method_not_allowed("GET, HEAD, POST")),
        };
        let path = path.trim_start_matches('/');
        match path.split_once('/').unwrap_or((path, "")) {
            ("", "") => self.overview().await,
            ("explain", "") => self.explain_page(posted.unwrap_or(query)).await,
            ("load", "") => self.load_page(posted).await,
            ("edit", document) => self.editor(document, posted, query.get("done")).await,
            ("queues", name) => self.queue_page(name, posted).await,
            ("style.css", "") => Ok(answer(StatusCode::OK, "text/css; charset=utf-8", include_str!("style.css"))),
            ("script.js", "") => {
                Ok(answer(StatusCode::OK, "text/javascript; charset=utf-8", include_str!("script.js")))
            }
            _ => Err(no_such_route()),
        }
    }
}

fn show(status: StatusCode, page: &impl askama::Template) -> Result<Response, Problem> {
    let mut response = crate::http::page(status, page, POLICY)?;
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    Ok(response)
}

/// After a form has done its work, so that reloading the page does not repeat it.
fn go_to(path: String) -> Response {
    let mut response = empty_answer(StatusCode::SEE_OTHER);
    response.headers_mut().insert(header::LOCATION, headers::value(path));
    response
}

/// A span in its largest unit.
fn span(time: Duration) -> String {
    match time.as_secs_f64() {
        seconds if seconds < 0.01 => format!("{:.2} ms", seconds * 1e3),
        seconds if seconds < 1.0 => format!("{:.0} ms", seconds * 1e3),
        seconds if seconds < 10.0 => format!("{seconds:.1} s"),
        seconds if seconds < 120.0 => format!("{seconds:.0} s"),
        seconds if seconds < 7_200.0 => format!("{:.0} min", seconds / 60.0),
        seconds if seconds < 172_800.0 => format!("{:.0} h", seconds / 3_600.0),
        seconds => format!("{:.0} days", seconds / 86_400.0),
    }
}

fn seconds(time: &f64) -> String {
    span(Duration::try_from_secs_f64(*time).unwrap_or_default())
}
