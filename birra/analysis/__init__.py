"""What is done with finished products. Internal.

    table/          reads many products as one table of soundings, and takes means with their errors
    plots/          figures and maps, and the plots of one product (`birra plot`)
    export/         that table as a file, per sounding or averaged along the track (`birra export`)
    grid/           its means in the cells of a latitude-longitude grid (`birra grid`)
    compare/        its bias and scatter against ground stations or another reference (`birra compare`)
    inspection.py   a summary of any file (`birra inspect`)

`export`, `grid` and `compare` build on the first two folders, and not on each other. The sequence of each is in its
`command.py`. In the code, the columns of any target gas have the names that they have for CO2, such as `xco2`.
"""
