//! As much of HTTP as a scraper needs.

use httparse::{EMPTY_HEADER, Request, Status};

/// The most bytes in the head of a request.
pub const MAX_REQUEST: usize = 8 * 1024;
const MAX_HEADERS: usize = 64;

/// The answer to `request`, unless more of it must come first.
pub fn answer(request: &[u8], page: impl FnOnce() -> String) -> Option<Vec<u8>> {
    let mut headers = [EMPTY_HEADER; MAX_HEADERS];
    let mut parsed = Request::new(&mut headers);
    let status = parsed.parse(&request[..request.len().min(MAX_REQUEST)]);
    let path = parsed.path.and_then(|path| path.split('?').next());
    Some(match (status, parsed.method, path) {
        (Ok(Status::Partial), ..) if request.len() < MAX_REQUEST => return None,
        (Ok(Status::Partial) | Err(httparse::Error::TooManyHeaders), ..) => {
            response("431 Request Header Fields Too Large", "The request is too long.\n")
        }
        (Err(_), ..) => response("400 Bad Request", "This port speaks HTTP, not RESP.\n"),
        (_, Some("GET"), Some("/metrics")) => response("200 OK", &page()),
        (_, Some("GET"), _) => response("404 Not Found", "The only page is /metrics.\n"),
        _ => response("405 Method Not Allowed", ""),
    })
}

/// The response to a peer that protected mode rejects.
pub fn forbidden() -> Vec<u8> {
    response("403 Forbidden", "In protected mode, only this machine may connect.\n")
}

fn response(status: &str, body: &str) -> Vec<u8> {
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET\r\nConnection: close\r\n\r\n",
        body.len()
    );
    (head + body).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_request_gets_its_status() {
        let endless = format!("GET /metrics HTTP/1.1\r\nA: {}", "a".repeat(MAX_REQUEST));
        for (request, expected) in [
            ("GET /metrics HTTP/1.1\r\nHost: a\r\n", None),
            ("GET /metrics?a=b HTTP/1.0\r\n\r\n", Some("200")),
            ("GET /keys HTTP/1.1\r\n\r\n", Some("404")),
            ("POST /metrics HTTP/1.1\r\n\r\n", Some("405")),
            ("*1\r\n$4\r\nPING\r\n", Some("400")),
            (&endless, Some("431")),
        ] {
            let answer = answer(request.as_bytes(), String::new);
            assert_eq!(answer.as_ref().map(|it| &it[9..12]), expected.map(str::as_bytes));
        }
    }
}
