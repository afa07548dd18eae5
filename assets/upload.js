// Sends files in chunks to the routes of fusdash/server/uploads.py, and resumes where the server stands.
// React makes and removes the page's elements, so all events are caught at the document.
(() => {
  const prefix = JSON.parse(document.getElementById("_dash-config").textContent).requests_pathname_prefix;
  const CHUNK_BYTES = 8 * 2 ** 20;
  const SMALLEST_CHUNK_BYTES = 2 ** 16;
  const STALL_MS = 60_000;
  const LONGEST_PAUSE_MS = 8_000;
  const NO_ANSWER = [0, 408, 502, 503, 504];
  const CLUTTER = /(^|\/)(\.DS_Store|\._[^/]*|Thumbs\.db|desktop\.ini)$/;

  // What the user sees. Everything is set as text, never as HTML.

  const element = (tag, properties, ...children) => {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  };
  const button = (label, onclick) => element("button", { type: "button", className: "button", onclick }, label);
  const panel = element("div", { className: "stack" });

  const attachPanel = () => {
    const place = document.getElementById("upload-status");
    if (place && panel.hasChildNodes() && panel.parentNode !== place) place.append(panel);
  };
  const show = (...children) => {
    panel.replaceChildren(...children);
    attachPanel();
  };
  const showNotice = (text, tone, ...buttons) => {
    const role = tone === "error" ? "alert" : "status";
    show(element("div", { className: `notice ${tone}`, role }, text), element("div", { className: "row" }, ...buttons));
  };

  const formatBytes = (size) => {
    const power = Math.min(4, Math.floor(Math.log10(Math.max(size, 1) * 1.0005) / 3));
    return `${Number((size / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB"][power]}`;
  };
  const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

  // Names the same choice of files again after a reload. The time tells apart two scans of one name and size.
  const fingerprint = (files) => {
    const text = JSON.stringify(files.map(({ name, file }) => [name, file.size, file.lastModified]));
    let hash = 0xcbf29ce484222325n; // FNV-1a, because crypto.subtle is absent over plain HTTP
    for (const byte of new TextEncoder().encode(text)) hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
    return `fusdash-upload:${prefix}:${hash.toString(16)}`;
  };

  // One request. It never rejects: status 0 means that no answer came.
  const send = (method, path, { body, headers = {}, signal, onProgress } = {}) =>
    new Promise((resolve) => {
      const request = new XMLHttpRequest();
      const abort = () => request.abort();
      let watchdog = setTimeout(abort, STALL_MS);
      request.open(method, prefix + path);
      for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
      request.upload.onprogress = ({ loaded }) => {
        clearTimeout(watchdog);
        watchdog = setTimeout(abort, STALL_MS);
        onProgress?.(loaded);
      };
      request.onloadend = () => {
        clearTimeout(watchdog);
        signal?.removeEventListener("abort", abort);
        resolve(request);
      };
      signal?.addEventListener("abort", abort);
      request.send(body);
    });

  const requireSuccess = (answer) => {
    if (answer.status < 300) return answer;
    if (answer.status === 401) throw new Error("You were signed out. Sign in again in another tab, then try again.");
    const inWords = answer.getResponseHeader("Content-Type")?.startsWith("text/plain");
    throw new Error(inWords ? answer.responseText : `The server refused the upload (status ${answer.status}).`);
  };

  class Upload {
    constructor(files) {
      this.files = files;
      this.key = fingerprint(files);
      this.total = sum(files.map(({ file }) => file.size));
      this.title = files.length === 1 ? files[0].name : `${files.length} files`;
      this.chunkBytes = CHUNK_BYTES;
      this.stopper = new AbortController();
      this.bar = element("progress", { max: this.total || 1, ariaLabel: "Upload progress" });
      this.label = element("span", {}, `Uploading ${this.title}`);
    }

    async run() {
      show(this.bar, element("div", { className: "row" }, button("Cancel", () => this.stopper.abort()), this.label));
      const offsets = await this.begin();
      this.stored = this.storedAtStart = sum(offsets);
      this.startedAt = performance.now();
      for (const [index, offset] of offsets.entries()) await this.sendFile(index, offset);
      localStorage.removeItem(this.key);
    }

    // The bytes that the server holds of each file: of an earlier try if there was one.
    async begin() {
      const earlier = localStorage.getItem(this.key);
      let answer = earlier && (await this.ask("GET", `uploads/${earlier}`));
      if (!answer || answer.status === 404) {
        const body = JSON.stringify({ files: this.files.map(({ name, file }) => ({ name, size: file.size })) });
        answer = await this.ask("POST", "uploads", { body, headers: { "Content-Type": "application/json" } });
      }
      const { id, offsets } = JSON.parse(requireSuccess(answer).responseText);
      this.id = id;
      localStorage.setItem(this.key, id);
      return offsets;
    }

    async sendFile(index, offset) {
      const { name, file } = this.files[index];
      while (offset < file.size) {
        // Read first: inside a request, a file that has gone would look like a lost connection.
        const body = await file.slice(offset, offset + this.chunkBytes).arrayBuffer().catch(() => {
          throw new Error(`${name} cannot be read. If it was moved or changed, choose it again.`);
        });
        const headers = { "Upload-Offset": offset, "Content-Type": "application/offset+octet-stream" };
        const onProgress = (bytes) => this.report(this.stored + bytes);
        const answer = await this.ask("PATCH", `uploads/${this.id}/${index}`, { body, headers, onProgress });
        if (answer.status === 413 && this.chunkBytes > SMALLEST_CHUNK_BYTES) {
          this.chunkBytes /= 2; // A proxy limits the size of a request.
          continue;
        }
        if (answer.status !== 409) requireSuccess(answer); // 409 says where the server really stands.
        const reached = Number(answer.getResponseHeader("Upload-Offset"));
        if (!answer.getResponseHeader("Upload-Offset")) throw new Error("A proxy dropped the Upload-Offset header.");
        this.stored += reached - offset;
        offset = reached;
      }
    }

    // Repeats a request until the server answers, or the user cancels.
    async ask(method, path, options = {}) {
      const { signal } = this.stopper;
      for (let pause = 500; ; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
        signal.throwIfAborted();
        const answer = await send(method, path, { ...options, signal });
        signal.throwIfAborted();
        if (!NO_ANSWER.includes(answer.status)) return answer;
        this.label.textContent = "The server does not answer. The upload goes on by itself as soon as it does.";
        await new Promise((resume) => {
          setTimeout(resume, pause);
          signal.onabort = resume;
        });
      }
    }

    report(sent) {
      const seconds = (performance.now() - this.startedAt) / 1000;
      const left = ((this.total - sent) * seconds) / (sent - this.storedAtStart);
      const wait = left < 90 ? `${Math.ceil(left)} s` : `${Math.round(left / 60)} min`;
      const estimate = seconds > 3 && Number.isFinite(left) ? `, about ${wait} left` : "";
      const verb = this.storedAtStart ? "Resuming" : "Uploading";
      this.bar.value = sent;
      this.label.textContent = `${verb} ${this.title}: ${formatBytes(sent)} of ${formatBytes(this.total)}${estimate}`;
    }

    async discard() {
      localStorage.removeItem(this.key);
      if (this.id) await send("DELETE", `uploads/${this.id}`);
      showNotice("The upload was cancelled.", "info");
    }
  }

  let running = null;

  const start = async (chosen) => {
    if (running) return alert("An upload is under way. Let it finish, or cancel it first.");
    const files = chosen.filter(({ name }) => !CLUTTER.test(name)).sort((a, b) => (a.name < b.name ? -1 : 1));
    if (!files.length) return showNotice("There are no files in what you chose. Choose a recording.", "error");
    const next = document.getElementById("upload-zone")?.dataset.next ?? "import";
    const upload = (running = new Upload(files));
    const failure = await upload.run().then(() => null, (error) => error);
    running = null;
    if (upload.stopper.signal.aborted) return upload.discard();
    if (failure) {
      const cancel = upload.id ? [button("Cancel", () => upload.discard())] : [];
      return showNotice(failure.message, "error", button("Try again", () => start(files)), ...cancel);
    }
    const goOn = () => location.assign(`${prefix}${next}/${upload.id}`);
    showNotice(`Uploaded ${upload.title}.`, "success", button("Preview and import", goOn));
    if (panel.isConnected) goOn(); // Someone who went on to another page is left there.
  };

  // Choosing and dropping

  const picker = (id, properties) => {
    const input = element("input", { id, type: "file", multiple: true, hidden: true, ...properties });
    input.onchange = () => {
      const files = [...input.files].map((file) => ({ name: file.webkitRelativePath || file.name, file }));
      input.value = ""; // Else the same choice would not count as a change.
      start(files);
    };
    return document.body.appendChild(input);
  };
  const filePicker = picker("upload-files");
  const folderPicker = picker("upload-folder", { webkitdirectory: true });

  const filesUnder = async (entry) => {
    if (entry.isFile) return [{ name: entry.fullPath.slice(1), file: await new Promise(entry.file.bind(entry)) }];
    const reader = entry.createReader();
    const found = [];
    for (let batch; (batch = await new Promise(reader.readEntries.bind(reader))).length; ) {
      for (const child of batch) found.push(await filesUnder(child));
    }
    return found.flat();
  };

  const droppedFiles = async (items) => {
    const found = [...items].filter(({ kind }) => kind === "file").map((item) => {
      const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
      return entry?.isDirectory ? filesUnder(entry) : [{ name: file.name, file }];
    });
    return (await Promise.all(found)).flat();
  };

  // The whole page takes the drop: beside the zone, the browser would leave fusdash to open the file.
  const onDrag = (type, act) =>
    document.addEventListener(type, (event) => {
      const zone = document.getElementById("upload-zone");
      if (!zone || !event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      zone.classList.toggle("dragging", type === "dragover");
      act?.(event.dataTransfer);
    });
  onDrag("dragover");
  onDrag("dragleave");
  onDrag("drop", ({ items }) =>
    droppedFiles(items).then(start, () => showNotice("These files cannot be read. Check their permissions.", "error")),
  );

  document.addEventListener("click", ({ target }) => {
    if (target.closest("#upload-choose")) filePicker.click();
    if (target.closest("#upload-choose-folder")) folderPicker.click();
  });
  addEventListener("beforeunload", (event) => running && event.preventDefault());
  new MutationObserver(attachPanel).observe(document.body, { childList: true, subtree: true });
})();
