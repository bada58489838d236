"""What openapi.sh adds to schemathesis."""

import schemathesis

TIME_IS_UP = {"NOT_APPLIED_YET", "WAITING_FOR_MEMBERS"}


@schemathesis.check
def no_server_error_but_a_timeout(_: schemathesis.CheckContext, response: schemathesis.Response, case: object) -> None:
    if response.status_code >= 500:
        assert response.status_code == 504 and response.json()["reason"] in TIME_IS_UP, response.text
