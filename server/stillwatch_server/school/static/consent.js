const button = document.getElementById("tick-all");
button.hidden = false;
button.addEventListener("click", () => {
  for (const box of document.querySelectorAll('input[name="consent"]')) box.checked = true;
});
