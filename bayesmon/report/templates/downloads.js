// Links that save each picture. They are made here, since in the markup each would hold the picture a second time.
(() => {
  const PNG_WIDTH = 1740; // 300 dots an inch

  function asPng(image) {
    const canvas = document.createElement("canvas");
    canvas.width = PNG_WIDTH;
    canvas.height = Math.round(PNG_WIDTH * image.naturalHeight / image.naturalWidth);
    canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
    return canvas.toDataURL("image/png");
  }

  for (const image of document.querySelectorAll("img[data-name]")) {
    const line = Object.assign(document.createElement("p"), { className: "aside save" });
    const name = image.dataset.name.toLowerCase().match(/[\p{L}\p{N}]+/gu)?.slice(0, 6).join("-") ?? "picture";
    line.append("Save as");
    for (const [format, made] of [["svg", () => image.src], ["png", () => asPng(image)]]) {
      const link = Object.assign(document.createElement("a"), { href: "#", download: `${name}.${format}` });
      link.textContent = format.toUpperCase();
      link.addEventListener("click", () => link.href = made());
      line.append(" ", link);
    }
    image.after(line);
  }
})();
