import io

import pytest


def create(client, **sizes):
    return client.post("/uploads", json={"files": [{"name": n, "size": s} for n, s in sizes.items()]})


def append(client, upload, offset, chunk, **request):
    return client.patch(f"{upload}/0", data=chunk, headers={"Upload-Offset": str(offset)}, **request)


def test_an_upload_goes_on_after_a_restart_and_a_repeated_chunk(make_site):
    client = make_site().client()
    upload = create(client, scan=10, empty=0).location
    assert append(client, upload, 0, b"0123").headers["Upload-Offset"] == "4"

    site = make_site()
    client = site.client()
    assert client.get(upload).json["offsets"] == [4, 0]
    for wrong in (0, 7):
        refused = append(client, upload, wrong, b"012")
        assert (refused.status_code, refused.headers["Upload-Offset"]) == (409, "4")
    assert append(client, upload, 4, b"456789").status_code == 204
    status = client.get(upload).json
    assert status["complete"]
    stored = site.workspace.space().uploads.paths(status["id"])
    assert [path.read_bytes() for path in stored] == [b"0123456789", b""]


def test_a_chunk_that_is_too_long_or_cut_off_is_not_kept(make_site):
    client = make_site().client()
    upload = create(client, scan=10).location
    assert append(client, upload, 0, b"x" * 11).status_code == 400
    cut_off = {"CONTENT_LENGTH": "8", "wsgi.input": io.BytesIO(b"xxx")}
    assert append(client, upload, 0, b"", environ_overrides=cut_off).status_code == 400
    assert client.patch(f"{upload}/0", data=b"x").status_code == 400
    assert client.get(upload).json["offsets"] == [0]


def test_the_quota_is_checked_before_any_byte_is_sent(make_site):
    client = make_site(quota_gb=1e-6).client()
    first = create(client, scan=600).location
    refused = create(client, scan=600)
    assert refused.status_code == 507
    assert "quota" in refused.text
    assert client.delete(first).status_code == 204
    assert client.get(first).status_code == 404
    assert create(client, scan=600).status_code == 201


def test_a_malformed_announcement_is_refused_in_words(make_site):
    site = make_site()
    files = [[], 3, [3], [{"name": "a"}], [{"name": "../a", "size": 1}], [{"name": "a", "size": -1}]]
    for body in ([], {}, *({"files": listed} for listed in files)):
        answer = site.client().post("/uploads", json=body)
        assert (answer.status_code, answer.mimetype) == (400, "text/plain")
    assert site.workspace.space().uploads.list() == []


@pytest.mark.parametrize("sent_under", ["/lab/fus", ""])
def test_addresses_carry_the_prefix_whether_or_not_the_proxy_strips_it(make_site, sent_under):
    client = make_site(url_prefix="lab/fus/").client()
    answer = client.post(f"{sent_under}/uploads", json={"files": [{"name": "a", "size": 1}]})
    assert answer.location == f"/lab/fus/uploads/{answer.json['id']}"
    assert 'src="/lab/fus/assets/upload.js' in client.get(sent_under or "/").text
    assert client.get(f"{sent_under}/healthz").text == "ok"
